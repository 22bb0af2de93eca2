package process

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/policy/dra"
)

// Export writes the store to a file, which appears only when it is whole. It returns the number of records.
func Export(ctx context.Context, c *config.Config, path string) (int, error) {
	file, err := os.CreateTemp(filepath.Dir(path), ".export-*")
	if err != nil {
		return 0, err
	}
	defer os.Remove(file.Name())
	defer file.Close()

	if err := writeArchive(ctx, c, file); err != nil {
		return 0, err
	}

	// Reading it back finds an archive that a running process has cut short.
	fromStart := io.NewSectionReader(file, 0, math.MaxInt64)
	count, err := store.ReadArchive(fromStart, func(_, _ []byte) error { return nil })
	if err != nil {
		return 0, err
	}

	if err := file.Sync(); err != nil {
		return 0, err
	}
	return count, os.Rename(file.Name(), path)
}

func writeArchive(ctx context.Context, c *config.Config, w io.Writer) (err error) {
	p := newProcess(c)
	defer func() { err = errors.Join(err, p.close()) }()

	if c.Store != nil {
		return p.exportCluster(ctx, w)
	}
	return p.exportLocal(ctx, w)
}

func (p *process) exportCluster(ctx context.Context, w io.Writer) error {
	if err := p.joinCluster(ctx, noMemberName); err != nil {
		return err
	}
	if p.Config().DRA != nil {
		return store.Export(w, store.All(p.member), dra.SharedBindings(ctx, p.sharedBindings()))
	}
	return store.Export(w, store.All(p.member))
}

func (p *process) exportLocal(ctx context.Context, w io.Writer) error {
	if _, err := os.Stat(p.Config().Node.StateDir); err != nil { // opening it would create an empty one
		return fmt.Errorf("there is no store to export: %w", err)
	}

	s, err := p.connectStore(ctx)
	if errors.Is(err, store.ErrInUse) {
		return exportRunning(ctx, p.Config(), w)
	}
	if err != nil {
		return err
	}
	return store.Export(w, store.All(s))
}

// exportRunning asks the process that has the store open.
func exportRunning(ctx context.Context, c *config.Config, w io.Writer) error {
	running, err := controlClient(c)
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
	s, err := p.connectStore(ctx)
	if err != nil {
		return 0, err
	}
	if p.member == nil {
		return store.Import(s, file, replace)
	}

	if err := p.becomeOnlyMember(ctx); err != nil {
		return 0, err
	}
	count, err = store.Import(s, file, replace)
	if err != nil {
		return count, err
	}
	return count, p.member.ClearTerm()
}

// becomeOnlyMember makes this process the active one of a group in which no other is running.
func (p *process) becomeOnlyMember(ctx context.Context) error {
	if err := p.member.Load(ctx); err != nil {
		return err
	}
	members, err := p.member.Membership(ctx)
	if err != nil {
		return err
	}
	if len(members.Standbys) > 0 {
		return errors.New("the group has a standby running: stop it first")
	}

	won, err := p.member.Campaign(ctx)
	if !won {
		return cmp.Or(err, errOtherActive)
	}
	p.member.DropMirror()
	return nil
}
