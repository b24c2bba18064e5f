// Loads an SDF file with libsdformat at its strictest. Prints each error, and fails if there is one.
#include <iostream>

#include <sdf/sdf.hh>

int main(int, char **argv) {
  sdf::ParserConfig config;
  config.SetWarningsPolicy(sdf::EnforcementPolicy::ERR);
  config.SetUnrecognizedElementsPolicy(sdf::EnforcementPolicy::ERR);
  config.SetDeprecatedElementsPolicy(sdf::EnforcementPolicy::ERR);
  sdf::Root root;
  auto errors = root.Load(argv[1], config);
  for (const auto &error : errors) std::cout << error << '\n';
  // The further checks of `gz sdf --check`.
  bool valid = errors.empty() && sdf::checkCanonicalLinkNames(&root) && sdf::checkJointParentChildLinkNames(&root) &&
               sdf::checkFrameAttachedToGraph(&root) && sdf::checkPoseRelativeToGraph(&root) &&
               sdf::recursiveSiblingUniqueNames(root.Element());
  return !valid;
}
