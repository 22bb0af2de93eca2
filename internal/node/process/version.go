package process

import "runtime/debug"

// Version returns the module's version, which the Go toolchain takes from the tag or the commit.
func Version() string {
	build, ok := debug.ReadBuildInfo()
	if !ok || build.Main.Version == "" || build.Main.Version == "(devel)" {
		return "v0.0.0-unknown"
	}
	return build.Main.Version
}
