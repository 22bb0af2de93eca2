package ebpf

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	cilium "github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

func expectError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Fatalf("got the error %v, want one with %q", err, part)
	}
}

func TestAPinDirMustBeOnABPFFileSystem(t *testing.T) {
	dir := t.TempDir()
	expectError(t, CheckPinDir(filepath.Join(dir, "tollgate")), "run mount -t bpf bpf "+dir)
}

func TestAUserspacePlaneRefusesToRunBesidePinnedMaps(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "common"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := Open(Config{Userspace: true, PinDir: dir}, discard)
	expectError(t, err, "still pinned in "+dir)
}

func TestAnErrorFromTheKernelNamesItsRemedy(t *testing.T) {
	for cause, remedy := range map[error]string{
		unix.EPERM:             "CAP_BPF",
		unix.ENOSYS:            "Linux 6.1",
		cilium.ErrNotSupported: "Linux 6.1",
		&cilium.VerifierError{Cause: unix.EACCES}: "Linux 6.1",
	} {
		err := withRemedy(cause)
		expectError(t, err, remedy)
		if !errors.Is(err, cause) {
			t.Errorf("%v has lost its cause", err)
		}
	}
}
