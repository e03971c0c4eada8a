// A Gazebo Classic model plugin that stands in for the Harmonic systems of the car, in lock-step with classic.py.
//
// Every <steps> physics steps it sends doubles over a unix socket: time, x, y, yaw, forward speed, contacts so far,
// the number of ranges (0 between scans) and the ranges. It then waits for one double for each <joint>.

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <gazebo/common/Plugin.hh>
#include <gazebo/physics/physics.hh>
#include <gazebo/sensors/sensors.hh>

namespace gazebo {

class Lockstep : public ModelPlugin {
 public:
  void Load(physics::ModelPtr loaded, sdf::ElementPtr sdf) override {
    model = loaded;
    steps = sdf->Get<int>("steps");
    scanPeriod = sdf->Get<double>("scan_period");
    for (auto entry = sdf->GetElement("joint"); entry; entry = entry->GetNextElement("joint")) {
      auto joint = model->GetJoint(entry->Get<std::string>("name"));
      if (!joint) Fail("the model has no such joint");
      joint->SetParam("fmax", 0, 100.0 * model->GetLink("base_link")->GetInertial()->Mass());
      motors.push_back({joint, entry->Get<double>("cmd_max")});
    }
    targets.resize(motors.size());
    contacts = model->GetWorld()->Physics()->GetContactManager();
    contacts->SetNeverDropContacts(true);

    sockaddr_un address{AF_UNIX, {}};
    sdf->Get<std::string>("socket").copy(address.sun_path, sizeof address.sun_path - 1);
    peer = socket(AF_UNIX, SOCK_STREAM, 0);
    if (connect(peer, reinterpret_cast<sockaddr *>(&address), sizeof address)) Fail("cannot reach the rig");
    connection = event::Events::ConnectWorldUpdateEnd([this] { Update(); });
  }

 private:
  struct Motor {
    physics::JointPtr joint;
    double rate;  // rad/s, the limit of a position controller; 0 for a velocity controller
  };

  static void Fail(const char *why) {
    std::cerr << "lockstep: " << why << std::endl;
    _exit(1);
  }

  void Update() {
    if (!lidar) lidar = std::dynamic_pointer_cast<sensors::RaySensor>(sensors::get_sensor("lidar"));
    if (!lidar || !lidar->LaserShape()) return;
    for (unsigned i = 0; i < contacts->GetContactCount(); ++i) {
      auto contact = contacts->GetContact(i);
      if (contact->collision1->GetModel()->GetName() != "ground" &&
          contact->collision2->GetModel()->GetName() != "ground")
        ++touches;
    }
    auto world = model->GetWorld();
    if (world->Iterations() % steps == 0) Exchange(world->SimTime().Double());

    // The same rules as Harmonic's JointPositionController, with use_velocity_commands, and JointController.
    double step = world->Physics()->GetMaxStepSize();
    for (size_t i = 0; i < motors.size(); ++i) {
      auto &[joint, rate] = motors[i];
      double speed = rate > 0 ? std::clamp((targets[i] - joint->Position(0)) / step, -rate, rate) : targets[i];
      joint->SetParam("vel", 0, speed);
    }
  }

  void Exchange(double now) {
    std::vector<double> ranges;
    if (now - lastScan > scanPeriod - 1e-6) {
      lidar->Update(true);
      lidar->Ranges(ranges);
      lastScan = now;
    }
    auto pose = model->WorldPose();
    double speed = model->GetLink("base_link")->RelativeLinearVel().X();
    std::vector<double> state{now, pose.Pos().X(), pose.Pos().Y(), pose.Rot().Yaw(), speed, touches};
    state.push_back(ranges.size());
    state.insert(state.end(), ranges.begin(), ranges.end());
    ssize_t out = state.size() * sizeof(double), in = targets.size() * sizeof(double);
    if (send(peer, state.data(), out, MSG_NOSIGNAL) != out || recv(peer, targets.data(), in, MSG_WAITALL) != in)
      _exit(0);  // The rig has finished.
  }

  physics::ModelPtr model;
  physics::ContactManager *contacts = nullptr;
  sensors::RaySensorPtr lidar;
  event::ConnectionPtr connection;
  std::vector<Motor> motors;
  std::vector<double> targets;
  int steps = 1, peer = -1;
  double scanPeriod = 0, lastScan = 0, touches = 0;
};

GZ_REGISTER_MODEL_PLUGIN(Lockstep)

}  // namespace gazebo
