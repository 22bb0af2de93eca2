package dra

// An export and an import work on a process's own store. This file carries shared bindings to and from that form.

import (
	"cmp"
	"context"
	"errors"

	"github.com/tollgate-pgw/tollgate/internal/state/cluster"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// SharedBindings returns the shared records as an agent's own store would have them, for an export.
func SharedBindings(ctx context.Context, records *cluster.Shared) store.Scanner {
	return exportRecords(ctx, records)
}

func exportRecords(ctx context.Context, records sharedRecords) store.Scanner {
	return func(visit func(key, value []byte) error) error {
		return records.Scan(ctx, "", func(key string, value []byte) error {
			return visit(store.Bindings.Key(shard.Of(key), key), value)
		})
	}
}

var errCannotShare = errors.New("cannot share the imported bindings: etcd does not answer")

// moveImported moves to etcd the bindings that an import has put in this agent's own store. It moves all that it
// can, and returns the first error.
func (t *sharedTable) moveImported(local store.Store) error {
	var firstErr error
	for index := range shard.Index(shard.Count) {
		err := t.moveImportedShard(local, index)
		firstErr = cmp.Or(firstErr, err)
	}
	return firstErr
}

func (t *sharedTable) moveImportedShard(local store.Store, index shard.Index) error {
	var deletions []store.Write
	var shareErr error
	loadErr := store.Load(local, store.Bindings, index, func(key string, imported *subscriber) {
		stored := t.update(key, func(tx transaction) { tx.Record.merge(imported) })
		if !stored {
			shareErr = errCannotShare
			return
		}
		deletions = append(deletions, store.Write{Key: store.Bindings.Key(index, key)})
	})

	var commitErr error
	if len(deletions) > 0 {
		commitErr = local.Commit(deletions)
	}
	return cmp.Or(shareErr, loadErr, commitErr)
}

// merge adds the sessions of another record that this one lacks.
func (r *subscriber) merge(other *subscriber) {
	for _, s := range other.Sessions {
		if r.find(s.ID) == nil {
			r.Sessions = append(r.Sessions, s)
		}
	}
}
