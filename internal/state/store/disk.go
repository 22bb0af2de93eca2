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

const (
	diskCheckPeriod = 200 * time.Millisecond
	noSpacePause    = 20 * time.Millisecond // between attempts to write to a full disk
)

// diskMonitor keeps a file of reserved space. When the disk runs short the file is removed, so that existing sessions
// can go on while new ones are refused.
type diskMonitor struct {
	dir     string
	reserve int64 // the file's size
	log     *slog.Logger
	stop    chan struct{}

	mu   sync.Mutex  // lets one check run at a time
	full atomic.Bool // true while the file does not exist
}

// watchDisk starts a monitor that reserves at most an eighth of the disk.
func watchDisk(dir string, reserve int64, log *slog.Logger) *diskMonitor {
	_, size := diskSpace(dir)
	d := &diskMonitor{dir: dir, reserve: min(reserve, size/8), log: log, stop: make(chan struct{})}
	d.check()
	go d.run()
	return d
}

func (d *diskMonitor) run() {
	ticks := time.Tick(diskCheckPeriod)
	for {
		select {
		case <-ticks:
			d.check()
		case <-d.stop:
			return
		}
	}
}

func diskSpace(dir string) (free, size int64) {
	var status unix.Statfs_t
	_ = unix.Statfs(dir, &status) // a disk that cannot be asked counts as full
	return int64(status.Bavail) * status.Bsize, int64(status.Blocks) * status.Bsize
}

// check removes or makes the file. The two thresholds are far enough apart that neither act leads to the other.
func (d *diskMonitor) check() {
	d.mu.Lock()
	defer d.mu.Unlock()

	path := filepath.Join(d.dir, "reserve")
	_, err := os.Stat(path)
	reserved := err == nil
	free, _ := diskSpace(d.dir)
	switch {
	case reserved && free < max(1, d.reserve/2):
		err = os.Remove(path)
		reserved = err != nil
	case !reserved && free > 2*d.reserve:
		err = allocateFile(path, d.reserve)
		reserved = err == nil
	}

	full := !reserved
	wasFull := d.full.Swap(full)
	if full != wasFull {
		d.log.Warn("state disk changed", "full", full, "refusing_new_sessions", full, "free_octets", free)
	}
}

func allocateFile(path string, size int64) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	err = unix.Fallocate(int(file.Fd()), 0, 0, size)
	if err != nil {
		_, err = io.CopyN(file, rand.NewChaCha8([32]byte{}), size) // random, or a compressing disk reserves nothing
	}
	return errors.Join(err, file.Close())
}

// retryWhileFull repeats an operation for as long as it fails for lack of space. Pebble would end the process;
// waiting loses nothing.
func (d *diskMonitor) retryWhileFull(operation func() error) error {
	for {
		if err := operation(); !errors.Is(err, unix.ENOSPC) {
			return err
		}
		d.check()
		time.Sleep(noSpacePause)
	}
}

// retryingFS is a file system on which creating and writing files wait for space.
type retryingFS struct {
	vfs.FS
	disk *diskMonitor
}

func (fs retryingFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return fs.open(func() (vfs.File, error) { return fs.FS.Create(name, category) })
}

func (fs retryingFS) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return fs.open(func() (vfs.File, error) { return fs.FS.ReuseForWrite(old, name, category) })
}

func (fs retryingFS) open(open func() (vfs.File, error)) (vfs.File, error) {
	var file vfs.File
	err := fs.disk.retryWhileFull(func() (err error) {
		file, err = open()
		return err
	})
	if err != nil {
		return nil, err
	}
	return retryingFile{File: file, disk: fs.disk}, nil
}

type retryingFile struct {
	vfs.File
	disk *diskMonitor
}

func (f retryingFile) Write(b []byte) (written int, err error) {
	err = f.disk.retryWhileFull(func() error {
		n, err := f.File.Write(b[written:])
		written += n
		return err
	})
	return written, err
}
