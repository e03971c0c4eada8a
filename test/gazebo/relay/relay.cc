// Steps a paused Gazebo, and turns its messages into lines of text, since gz-transport's Python bindings are rare.
//
//   relay STEPS STEP ODOMETRY_TOPIC CONTACT_TOPIC JOINT_TOPIC... -- SENSOR_TOPIC...
//
// Each line of input holds a value for every joint. The answer is the messages that have come, and then the clock.
// A sensor's topic that ends in /points has clouds, whose data go to numbered files in the working directory.
#include <gz/msgs/boolean.pb.h>
#include <gz/msgs/clock.pb.h>
#include <gz/msgs/contacts.pb.h>
#include <gz/msgs/double.pb.h>
#include <gz/msgs/laserscan.pb.h>
#include <gz/msgs/odometry.pb.h>
#include <gz/msgs/pointcloud_packed.pb.h>
#include <gz/msgs/world_control.pb.h>

#include <condition_variable>
#include <fstream>
#include <gz/transport/Node.hh>
#include <iostream>
#include <sstream>
#include <thread>

namespace {
using namespace std::chrono_literals;
std::mutex mutex;
std::condition_variable ticked;
std::ostringstream lines;
double now = -1;

double Seconds(const gz::msgs::Time &time) { return time.sec() + time.nsec() * 1e-9; }

std::string Frame(const gz::msgs::Header &header, const std::string &key) {
  for (const auto &entry : header.data())
    if (entry.key() == key) return entry.value(0);
  return "none";
}

void OnClock(const gz::msgs::Clock &clock) {
  std::lock_guard lock(mutex);
  now = Seconds(clock.sim());
  ticked.notify_one();
}

void OnOdometry(const gz::msgs::Odometry &odometry) {
  std::lock_guard lock(mutex);
  const auto &pose = odometry.pose();
  lines << "odometry " << Frame(odometry.header(), "child_frame_id") << ' ' << Seconds(odometry.header().stamp());
  for (double value : {pose.position().x(), pose.position().y(), pose.orientation().z(), pose.orientation().w(),
                       odometry.twist().linear().x()})
    lines << ' ' << value;
  lines << '\n';
}

void OnScan(const gz::msgs::LaserScan &scan) {
  std::lock_guard lock(mutex);
  lines << "scan " << Frame(scan.header(), "frame_id") << ' ' << Seconds(scan.header().stamp());
  for (double value : {scan.angle_min(), scan.angle_step(), scan.range_min(), scan.range_max()}) lines << ' ' << value;
  for (double range : scan.ranges()) lines << ' ' << range;
  lines << '\n';
}

void OnCloud(const gz::msgs::PointCloudPacked &cloud) {
  static int serial = 0;
  std::lock_guard lock(mutex);
  std::ofstream(std::to_string(++serial) + ".cloud", std::ios::binary) << cloud.data();
  lines << "cloud " << Frame(cloud.header(), "frame_id") << ' ' << Seconds(cloud.header().stamp()) << ' ' << serial;
  for (unsigned value : {cloud.height(), cloud.width(), cloud.point_step(), cloud.row_step()}) lines << ' ' << value;
  for (const auto &field : cloud.field())
    lines << ' ' << field.name() << ':' << field.offset() << ':' << field.datatype();
  lines << '\n';
}

void OnContacts(const gz::msgs::Contacts &contacts) {
  std::lock_guard lock(mutex);
  if (contacts.contact_size()) lines << "contact body " << now << '\n';
}
}  // namespace

int main(int count, char **arguments) {
  gz::transport::Node node;
  lines.precision(10);
  std::cout.precision(10);
  node.Subscribe("/clock", OnClock);
  node.Subscribe(arguments[3], OnOdometry);
  node.Subscribe(arguments[4], OnContacts);
  std::vector<gz::transport::Node::Publisher> joints;
  int index = 5;
  for (; std::string(arguments[index]) != "--"; ++index)
    joints.push_back(node.Advertise<gz::msgs::Double>(arguments[index]));
  while (++index < count) {
    const std::string topic = arguments[index];
    topic.find("/points") == std::string::npos ? node.Subscribe(topic, OnScan) : node.Subscribe(topic, OnCloud);
  }

  std::unique_lock lock(mutex);
  if (!ticked.wait_for(lock, 120s, [] { return now >= 0; })) return 1;
  gz::msgs::WorldControl control;
  control.set_pause(true);
  control.set_multi_step(std::stoi(arguments[1]));
  for (std::string line; lock.unlock(), std::getline(std::cin, line);) {
    std::istringstream values(line);
    for (auto &joint : joints) {
      double value = 0;
      values >> value;
      gz::msgs::Double message;
      message.set_data(value);
      joint.Publish(message);
    }
    lock.lock();
    const double due = now + (control.multi_step() - 0.5) * std::stod(arguments[2]);
    lock.unlock();
    gz::msgs::Boolean answer;
    bool worked = false;
    if (!node.Request("/world/govnav/control", control, 60000, answer, worked)) return 1;
    lock.lock();
    if (!ticked.wait_for(lock, 120s, [due] { return now > due; })) return 1;
    std::cout << lines.str() << "clock world " << now << std::endl;
    lines.str("");
  }
}
