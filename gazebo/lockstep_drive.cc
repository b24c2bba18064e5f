// The Gazebo 11 model plugin: a differential drive that advances only when it is told to.
//
// It reads lines from standard input, and ends the server when that closes:
//   drive SPEED TURN_RATE    hold these for one period
//   place MODEL X Y YAW      move a model, and bring it to rest
// At the start and after each period it writes "X Y YAW FORWARD LEFT TURN_RATE TOUCHED" to descriptor 3.
#include <cstdio>
#include <cstdlib>
#include <iostream>

#include <gazebo/common/Events.hh>
#include <gazebo/common/Plugin.hh>
#include <gazebo/physics/physics.hh>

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

    auto physics = model->GetWorld()->Physics();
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
    if (steps++ % steps_per_period) return;
    auto pose = robot->WorldPose();
    auto velocity = robot->RelativeLinearVel();
    dprintf(3, "%.9f %.9f %.9f %.9f %.9f %.9f %d\n", pose.Pos().X(), pose.Pos().Y(), pose.Rot().Yaw(),
            velocity.X(), velocity.Y(), robot->RelativeAngularVel().Z(), touched);
    touched = false;

    std::string verb, name;
    double x, y, yaw, speed, turn_rate;
    while (std::cin >> verb && verb == "place" && std::cin >> name >> x >> y >> yaw) {
      auto model = robot->GetWorld()->ModelByName(name);
      if (!model) Quit("There is no model named " + name);
      model->SetWorldPose({x, y, 0, 0, 0, yaw});
      model->ResetPhysicsStates();
    }
    if (std::cin.eof()) std::_Exit(0);
    if (verb != "drive" || !(std::cin >> speed >> turn_rate)) Quit("Cannot read the command " + verb);
    Turn(left, speed - turn_rate * separation / 2);
    Turn(right, speed + turn_rate * separation / 2);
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
  double separation, radius;
  long steps_per_period, steps = 0;
  bool touched = false;
};

GZ_REGISTER_MODEL_PLUGIN(LockstepDrive)
