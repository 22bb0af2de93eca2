package process

import "runtime/debug"

// Version returns the module's version, which the Go toolchain takes from the tag or the commit.
func Version() string {
	if build, known := debug.ReadBuildInfo(); known && build.Main.Version != "" && build.Main.Version != "(devel)" {
		return build.Main.Version
	}
	return "v0.0.0-unknown"
}
