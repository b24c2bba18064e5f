// The yardstick: OMPL's FMT with default settings and 5,000 samples, in the unit square.
// Reads a 1000 x 1000 bitmap (one byte per cell, rows by y, non-zero is blocked) from standard input.
// Usage: yardstick START_X START_Y GOAL_X GOAL_Y SOLVES. Prints each solve's seconds and path length.
#include <ompl/base/ScopedState.h>
#include <ompl/base/spaces/RealVectorStateSpace.h>
#include <ompl/geometric/SimpleSetup.h>
#include <ompl/geometric/planners/fmt/FMT.h>

#include <algorithm>
#include <chrono>
#include <iostream>
#include <vector>

namespace ob = ompl::base;
namespace og = ompl::geometric;

int main(int argc, char **argv) {
  constexpr int side = 1000;
  std::vector<char> blocked(side * side);
  if (argc != 6 || !std::cin.read(blocked.data(), blocked.size())) return 2;
  ompl::msg::setLogLevel(ompl::msg::LOG_ERROR);

  for (int solve = 0; solve < std::stoi(argv[5]); ++solve) {
    auto space = std::make_shared<ob::RealVectorStateSpace>(2);
    space->setBounds(0.0, 1.0);
    og::SimpleSetup setup(space);
    setup.setStateValidityChecker([&](const ob::State *state) {
      const double *at = state->as<ob::RealVectorStateSpace::StateType>()->values;
      const auto cell = [&](int axis) { return std::clamp(int(at[axis] * side), 0, side - 1); };
      return !blocked[cell(1) * side + cell(0)];
    });
    setup.getSpaceInformation()->setStateValidityCheckingResolution(0.004);
    ob::ScopedState<> start(space), goal(space);
    start = std::vector<double>{std::stod(argv[1]), std::stod(argv[2])};
    goal = std::vector<double>{std::stod(argv[3]), std::stod(argv[4])};
    setup.setStartAndGoalStates(start, goal);
    auto planner = std::make_shared<og::FMT>(setup.getSpaceInformation());
    planner->setNumSamples(5000);
    setup.setPlanner(planner);
    setup.setup();

    const auto began = std::chrono::steady_clock::now();
    const auto status = planner->solve(ob::plannerNonTerminatingCondition());
    const std::chrono::duration<double> took = std::chrono::steady_clock::now() - began;
    if (status != ob::PlannerStatus::EXACT_SOLUTION) return 1;
    std::cout << took.count() << ' ' << setup.getSolutionPath().length() << '\n';
  }
}
