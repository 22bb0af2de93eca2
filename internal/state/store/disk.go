package store

import (
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sys/unix"
)

// disk keeps a file of reserved space. When the disk runs short the file is
// given up, so that existing sessions can go on while new ones are refused.
type disk struct {
	dir     string
	reserve int64
	log     *slog.Logger
	full    atomic.Bool
	stop    chan struct{}
	mu      sync.Mutex
}

func watchDisk(dir string, reserve int64, log *slog.Logger) *disk {
	d := &disk{dir: dir, log: log, stop: make(chan struct{})}
	_, size := d.space()
	d.reserve = min(reserve, size/8)
	d.check()
	go func() {
		for tick := time.Tick(200 * time.Millisecond); ; {
			select {
			case <-tick:
				d.check()
			case <-d.stop:
				return
			}
		}
	}()
	return d
}

func (d *disk) space() (free, size int64) {
	var status unix.Statfs_t
	_ = unix.Statfs(d.dir, &status) // a disk that cannot be asked counts as full
	return int64(status.Bavail) * status.Bsize, int64(status.Blocks) * status.Bsize
}

func (d *disk) check() {
	d.mu.Lock()
	defer d.mu.Unlock()
	path := filepath.Join(d.dir, "reserve")
	_, err := os.Stat(path)
	free, _ := d.space()
	held := err == nil
	switch {
	case held && free < max(1, d.reserve/2):
		held = os.Remove(path) != nil
	case !held && free > 2*d.reserve:
		held = allocate(path, d.reserve) == nil
	}
	if d.full.Swap(!held) == held {
		d.log.Warn("state disk changed", "full", !held, "refusing_new_sessions", !held, "free_octets", free)
	}
}

func allocate(path string, size int64) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	if unix.Fallocate(int(file.Fd()), 0, 0, size) != nil {
		_, err = io.CopyN(file, rand.NewChaCha8([32]byte{}), size) // random, or a compressing disk reserves nothing
	}
	return errors.Join(err, file.Close())
}

// outlast repeats an operation for as long as it fails for lack of space.
// Pebble would end the process; waiting loses nothing.
func (d *disk) outlast(operation func() error) error {
	for {
		if err := operation(); !errors.Is(err, unix.ENOSPC) {
			return err
		}
		d.check()
		time.Sleep(20 * time.Millisecond)
	}
}

type patientFS struct {
	vfs.FS
	disk *disk
}

func (p patientFS) open(open func() (vfs.File, error)) (file vfs.File, err error) {
	err = p.disk.outlast(func() (err error) {
		file, err = open()
		return err
	})
	if err != nil {
		return nil, err
	}
	return patientFile{file, p.disk}, nil
}

func (p patientFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return p.open(func() (vfs.File, error) { return p.FS.Create(name, category) })
}

func (p patientFS) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return p.open(func() (vfs.File, error) { return p.FS.ReuseForWrite(old, name, category) })
}

type patientFile struct {
	vfs.File
	disk *disk
}

func (f patientFile) Write(b []byte) (written int, err error) {
	err = f.disk.outlast(func() error {
		n, err := f.File.Write(b[written:])
		written += n
		return err
	})
	return written, err
}
