//go:build !noroot

package acceptance

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/testkit/tshark"
)

var (
	product = ""
	capture tshark.Capture // all that the product has sent in any test
)

func TestMain(m *testing.M) {
	flag.Parse()
	if err := run(m); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}

func run(m *testing.M) error {
	dir, err := os.MkdirTemp("", "tollgate-acceptance-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	product = filepath.Join(dir, "tollgate")
	sim.Tap = capture.Add
	build := exec.Command("go", "build", "-trimpath", "-o", product, "../../cmd/tollgate")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if os.Getenv("TOLLGATE_RACE") != "" {
		build.Args = slices.Insert(build.Args, 2, "-race")
		build.Env = nil
	}
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("%s%w", out, err)
	}
	if m.Run() != 0 {
		return errors.New("some tests failed")
	}
	return capture.Faults()
}

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}
