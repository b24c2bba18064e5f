// The Gazebo 11 model plugin: a differential drive that advances only when it is told to.
//
// It reads lines from standard input, and ends the server when that closes:
//   drive SPEED TURN_RATE SLIP TURN_SLIP    hold these for one period; the slips bypass <delay> and <lag>
//   place MODEL X Y YAW                     move a model, and bring it to rest
//   scan                                    answer "ANGLE_MIN ANGLE_INCREMENT RANGE_MIN RANGE_MAX RANGE..."
// It writes to descriptor 3. At the start and after each period that is the truth, "X Y YAW FORWARD LEFT
// TURN_RATE TOUCHED", followed by the odometry of the wheel joints, "X Y YAW SPEED TURN_RATE".
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <iostream>
#include <vector>

#include <gazebo/common/Events.hh>
#include <gazebo/common/Plugin.hh>
#include <gazebo/physics/physics.hh>
#include <gazebo/sensors/RaySensor.hh>
#include <gazebo/sensors/SensorsIface.hh>

using ignition::math::Vector2d;  // A speed and a turn rate, or the two wheels' values.

class LockstepDrive : public gazebo::ModelPlugin {
 public:
  void Load(gazebo::physics::ModelPtr model, sdf::ElementPtr sdf) override {
    robot = model;
    left = model->GetJoint(sdf->Get<std::string>("left_joint"));
    right = model->GetJoint(sdf->Get<std::string>("right_joint"));
    separation = sdf->Get<double>("wheel_separation");
    radius = sdf->Get<double>("wheel_radius");
    steps_per_period = sdf->Get<int>("steps_per_period");
    auto link = model->GetLink("base_link");
    auto bumper = link->GetSDF()->GetElement("sensor")->GetElement("contact");
    body = link->GetCollision(bumper->Get<std::string>("collision")).get();
    lidar = std::dynamic_pointer_cast<gazebo::sensors::RaySensor>(
        gazebo::sensors::get_sensor(model->GetWorld()->Name() + "::" + link->GetScopedName() + "::lidar"));

    auto physics = model->GetWorld()->Physics();
    double step = physics->GetMaxStepSize(), lag = sdf->Get<double>("lag", 0.0).first;
    kept = lag > 0 ? std::exp(-step / lag) : 0;
    pending.resize(std::lround(sdf->Get<double>("delay", 0.0).first / step));
    physics->SetRealTimeUpdateRate(0);
    // Gazebo's sensor thread lags the physics, so the bumper's contacts are read at their source.
    contacts = physics->GetContactManager();
    contacts->SetNeverDropContacts(true);
    on_step = gazebo::event::Events::ConnectWorldUpdateEnd([this] { AfterStep(); });
  }

 private:
  void AfterStep() {
    for (unsigned i = 0; i < contacts->GetContactCount(); ++i) {
      auto contact = contacts->GetContact(i);
      touched |= contact->collision1 == body || contact->collision2 == body;
    }
    IntegrateJoints();
    if (steps++ % steps_per_period == 0) {
      Report();
      AwaitCommand();
    }
    pending.push_back(command);
    followed = pending.front() + (followed - pending.front()) * kept;
    pending.pop_front();
    auto twist = followed + slip;
    Turn(left, twist[0] - twist[1] * separation / 2);
    Turn(right, twist[0] + twist[1] * separation / 2);
  }

  // What the base does if its wheels roll by these angles, or at these rates.
  Vector2d Rolled(const Vector2d &wheels) const {
    return {radius * (wheels[0] + wheels[1]) / 2, radius * (wheels[1] - wheels[0]) / separation};
  }

  void IntegrateJoints() {
    Vector2d now(left->Position(0), right->Position(0)), change = now - angles;
    auto motion = Rolled({std::remainder(change[0], 2 * M_PI), std::remainder(change[1], 2 * M_PI)});
    double heading = odometry[2] + motion[1] / 2;
    odometry += {motion[0] * std::cos(heading), motion[0] * std::sin(heading), motion[1]};
    angles = now;
  }

  void Report() {
    auto pose = robot->WorldPose();
    auto velocity = robot->RelativeLinearVel();
    auto rates = Rolled({left->GetVelocity(0), right->GetVelocity(0)});
    Write({pose.Pos().X(), pose.Pos().Y(), pose.Rot().Yaw(), velocity.X(), velocity.Y(),
           robot->RelativeAngularVel().Z(), double(touched), odometry[0], odometry[1], odometry[2], rates[0], rates[1]});
    touched = false;
  }

  void AwaitCommand() {
    std::string verb, name;
    double x, y, yaw;
    while (std::cin >> verb) {
      if (verb == "drive" && std::cin >> command >> slip) return;
      if (verb == "scan") {
        Scan();
      } else if (verb == "place" && std::cin >> name >> x >> y >> yaw) {
        auto model = robot->GetWorld()->ModelByName(name);
        if (!model) Quit("There is no model named " + name);
        model->SetWorldPose({x, y, 0, 0, 0, yaw});
        model->ResetPhysicsStates();
      } else {
        Quit("Cannot read the command " + verb);
      }
    }
    std::_Exit(0);
  }

  // The sensor is not always on, so Gazebo's sensor thread leaves it alone, and a scan is of this very step.
  void Scan() {
    if (!lidar) Quit("The robot has no lidar");
    lidar->Update(true);
    std::vector<double> line;
    lidar->Ranges(line);
    line.insert(line.begin(), {lidar->AngleMin().Radian(), lidar->AngleResolution(), lidar->RangeMin(), lidar->RangeMax()});
    Write(line);
  }

  static void Write(const std::vector<double> &numbers) {
    static FILE *output = fdopen(3, "w");
    for (double number : numbers) std::fprintf(output, "%.9f ", number);
    std::fputc('\n', output);
    std::fflush(output);
  }

  // A velocity motor within the joint's effort limit, as in current Gazebo's DiffDrive.
  void Turn(const gazebo::physics::JointPtr &wheel, double rim_speed) {
    wheel->SetParam("fmax", 0, wheel->GetEffortLimit(0));
    wheel->SetParam("vel", 0, rim_speed / radius);
  }

  [[noreturn]] static void Quit(const std::string &reason) {
    std::cerr << reason << std::endl;
    std::_Exit(1);
  }

  gazebo::physics::ModelPtr robot;
  gazebo::physics::JointPtr left, right;
  gazebo::physics::Collision *body;
  gazebo::physics::ContactManager *contacts;
  gazebo::event::ConnectionPtr on_step;
  gazebo::sensors::RaySensorPtr lidar;
  Vector2d command, slip, followed, angles;
  std::deque<Vector2d> pending;
  ignition::math::Vector3d odometry;
  double separation, radius, kept;
  long steps_per_period, steps = 0;
  bool touched = false;
};

GZ_REGISTER_MODEL_PLUGIN(LockstepDrive)
