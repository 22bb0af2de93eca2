package process

import (
	"cmp"
	"context"
	cryptorand "crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/state/cluster"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/policy/dra"
)

func (p *process) openStore(ctx context.Context) error {
	s, err := p.connect(ctx)
	if err == nil && p.member != nil {
		err = p.member.Load(ctx)
	}
	if err != nil {
		return err
	}
	p.journal = shard.NewJournal(s)
	p.closers = append(p.closers, p.journal.Close)
	return cmp.Or(store.CheckWhole(s), p.journal.Intern())
}

// connect locks the state directory, and opens the store in it or joins the cluster.
func (p *process) connect(ctx context.Context) (store.Store, error) {
	c := p.Config()
	if c.Store == nil {
		s, err := store.Open(c.Node.StateDir, int64(c.Node.DiskReserve), p.log)
		if err != nil {
			return nil, err
		}
		p.closers = append(p.closers, s.Close)
		return s, nil
	}
	lock, err := store.LockDir(c.Node.StateDir)
	if err != nil {
		return nil, fmt.Errorf("cannot open the state directory %s: %w", c.Node.StateDir, err)
	}
	p.closers = append(p.closers, lock.Close)
	if err := p.join(ctx, memberName(lock)); err != nil {
		return nil, err
	}
	return p.member, nil
}

func (p *process) join(ctx context.Context, name string) error {
	client, err := cluster.Connect(ctx, p.Config().Store, p.log)
	if err != nil {
		return err
	}
	p.member = client.Join(string(p.Config().Node.Host), name)
	p.closers = append(p.closers, client.Close, func() error {
		if p.addresses == nil {
			return p.member.Close()
		}
		p.addresses.Release()
		defer p.addresses.StandBy() // last, so that a slow hook does not hold the successor up
		return p.member.Close()
	})
	return nil
}

// memberName is the same for two processes only if they have locked one directory since one boot, so that one of them is dead.
func memberName(lock *os.File) string {
	var dir unix.Stat_t
	host, _ := os.Hostname()
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil || unix.Fstat(int(lock.Fd()), &dir) != nil {
		boot = []byte(cryptorand.Text()) // a restart then waits for the lease to run out
	}
	sum := sha256.Sum256(fmt.Append(boot, dir.Dev, dir.Ino))
	return fmt.Sprintf("%s-%x", host, sum[:6])
}

// Export writes the store to a file, which appears only when it is whole. It returns the number of records.
func Export(ctx context.Context, c *config.Config, path string) (count int, err error) {
	file, err := os.CreateTemp(filepath.Dir(path), ".export-*")
	if err != nil {
		return 0, err
	}
	defer os.Remove(file.Name())
	defer file.Close()
	if err := export(ctx, c, file); err != nil {
		return 0, err
	}
	if count, err = store.ReadArchive(io.NewSectionReader(file, 0, math.MaxInt64), func(_, _ []byte) error { return nil }); err == nil {
		err = file.Sync()
	}
	if err != nil {
		return 0, err
	}
	return count, os.Rename(file.Name(), path)
}

func export(ctx context.Context, c *config.Config, w io.Writer) (err error) {
	p := newProcess(c)
	defer func() { err = errors.Join(err, p.close()) }()
	if c.Store != nil {
		if err := p.join(ctx, ""); err != nil {
			return err
		}
		if c.DRA != nil {
			return store.Export(w, store.All(p.member), dra.SharedBindings(ctx, p.sharedBindings()))
		}
		return store.Export(w, store.All(p.member))
	}
	if _, err := os.Stat(c.Node.StateDir); err != nil {
		return fmt.Errorf("there is no store to export: %w", err)
	}
	s, err := p.connect(ctx)
	if errors.Is(err, store.ErrInUse) {
		return exportRunning(ctx, c, w)
	} else if err != nil {
		return err
	}
	return store.Export(w, store.All(s))
}

func exportRunning(ctx context.Context, c *config.Config, w io.Writer) error {
	running, err := Control(c)
	if err != nil {
		return fmt.Errorf("the store is in use, and its process does not answer yet: %w", err)
	}
	archive, err := running.Open(ctx, http.MethodGet, exportPath, nil, nil)
	if err != nil {
		return err
	}
	defer archive.Close()
	_, err = io.Copy(w, archive)
	return err
}

// Import fills the store from a file, and returns the number of records.
func Import(ctx context.Context, c *config.Config, path string, replace bool) (count int, err error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	p := newProcess(c)
	defer func() { err = errors.Join(err, p.close()) }()
	s, err := p.connect(ctx)
	if err != nil {
		return 0, err
	} else if p.member == nil {
		return store.Import(s, file, replace)
	}
	if err := p.member.Load(ctx); err != nil {
		return 0, err
	}
	if roll, err := p.member.Roll(ctx); err != nil || len(roll.Standbys) > 0 {
		return 0, cmp.Or(err, errors.New("the group has a standby running: stop it first"))
	}
	if won, err := p.member.Contend(ctx); !won {
		return 0, cmp.Or(err, errOtherActive)
	}
	p.member.DropMirror()
	if count, err = store.Import(s, file, replace); err != nil {
		return count, err
	}
	return count, p.member.Disown()
}
