package process

import (
	"errors"
	"os"
	"runtime/pprof"
)

// StartProfile writes a CPU profile to a new file in a directory, until stop is called.
func StartProfile(dir string) (stop func(), err error) {
	file, err := os.CreateTemp(dir, "*.pprof")
	if err != nil {
		return nil, err
	}
	if err := pprof.StartCPUProfile(file); err != nil {
		return nil, errors.Join(err, file.Close())
	}

	return func() {
		pprof.StopCPUProfile()
		_ = file.Close()
	}, nil
}
