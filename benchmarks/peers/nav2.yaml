# Nav2 1.3 for the default car at 2 m/s: only what differs from each plugin's own default.
# benchmarks/nav2.py adds the `controller_server` of one tracker, from the last two sections.
bt_navigator:
  navigators: [navigate_to_pose]
  navigate_to_pose: {plugin: "nav2_bt_navigator::NavigateToPoseNavigator"}
  default_server_timeout: 200
  error_code_names: [compute_path_error_code, follow_path_error_code]
planner_server:
  GridBased:
    plugin: "nav2_smac_planner::SmacPlannerHybrid"
    motion_model_for_search: REEDS_SHEPP
    minimum_turning_radius: 0.9
    analytic_expansion_max_length: 4.5
    cost_penalty: 2.0
    reverse_penalty: 3.0
    tolerance: 0.1
    lookup_table_size: 8.0
    max_planning_time: 2.0
global_costmap/global_costmap:
  update_frequency: 10.0
  rolling_window: true
  width: 26
  height: 26
  resolution: 0.05
  footprint: &footprint "[[0.455, 0.155], [0.455, -0.155], [-0.125, -0.155], [-0.125, 0.155]]"
  footprint_padding: 0.03
  plugins: [obstacles, inflation]
  obstacles: &obstacles
    plugin: "nav2_costmap_2d::ObstacleLayer"
    observation_sources: scan
    scan:
      topic: /scan
      data_type: LaserScan
      clearing: true
      max_obstacle_height: 2.0
      raytrace_max_range: 9.0
      obstacle_max_range: 8.0
  inflation: &inflation {plugin: "nav2_costmap_2d::InflationLayer", inflation_radius: 0.7, cost_scaling_factor: 4.0}
local_costmap/local_costmap:
  update_frequency: 10.0
  global_frame: odom
  rolling_window: true
  width: 8
  height: 8
  resolution: 0.05
  footprint: *footprint
  plugins: [obstacles, inflation]
  obstacles: *obstacles
  inflation: *inflation
controller_server:
  failure_tolerance: 0.5
  goal_checker: {plugin: "nav2_controller::SimpleGoalChecker", xy_goal_tolerance: 0.12, yaw_goal_tolerance: 0.14}
behavior_server:
  behavior_plugins: [backup, wait]
  backup: {plugin: "nav2_behaviors::BackUp"}
  wait: {plugin: "nav2_behaviors::Wait"}
velocity_smoother:
  smoothing_frequency: 50.0
  scale_velocities: true
  max_velocity: [2.0, 0.0, 2.7]
  min_velocity: [-1.0, 0.0, -2.7]
  max_accel: [3.0, 0.0, 30.0]
  max_decel: [-6.0, 0.0, -30.0]  # As hard as the car can brake.

pursuit:
  controller_frequency: 50.0
  FollowPath:
    plugin: "nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController"
    desired_linear_vel: 2.0
    use_rotate_to_heading: false
    allow_reversing: true
    use_velocity_scaled_lookahead_dist: true
    lookahead_time: 0.4
    min_lookahead_dist: 0.4
    max_allowed_time_to_collision_up_to_carrot: 0.4
    regulated_linear_scaling_min_radius: 1.33
    cost_scaling_dist: 0.3
    inflation_cost_scaling_factor: 4.0
    approach_velocity_scaling_dist: 1.0
    min_approach_linear_velocity: 0.3
mppi:
  controller_frequency: 20.0
  goal_checker: {plugin: "nav2_controller::SimpleGoalChecker", xy_goal_tolerance: 0.08, yaw_goal_tolerance: 0.14}
  FollowPath:
    plugin: "nav2_mppi_controller::MPPIController"
    motion_model: Ackermann
    AckermannConstraints: {min_turning_r: 0.74}
    time_steps: 36
    vx_max: 2.0
    vx_min: -1.0
    wz_max: 2.7
    az_max: 10.0
    ax_max: 6.0  # Only its model: the smoother keeps the car to 3.
    open_loop: true
    iteration_count: 2
    temperature: 0.1
    vx_std: 0.8
    wz_std: 0.6
    prune_distance: 4.0
    enforce_path_inversion: true
    critics: [ConstraintCritic, CostCritic, GoalCritic, GoalAngleCritic, PathAlignCritic, PathFollowCritic, PathAngleCritic]
    CostCritic: {consider_footprint: true}
    GoalCritic: {threshold_to_consider: 3.4}
    PathAlignCritic: {cost_weight: 14.0, use_path_orientations: true}
    PathFollowCritic: {threshold_to_consider: 3.4}
    PathAngleCritic: {mode: 2}
