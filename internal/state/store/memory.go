package store

import (
	"bytes"
	"slices"
	"strings"
	"sync"
)

// Memory is a store that outlives nothing: for simulations, and as a standby's copy.
type Memory struct {
	mu     sync.Mutex
	shards map[string]map[string][]byte // by a key's table and shard, so that a scan need not look at the others
}

func shardOf(key []byte) []byte { return key[:min(len(key), 2)] }

// Scan implements Store.
func (m *Memory) Scan(prefix []byte, visit func(key, value []byte) error) error {
	var found []Write
	m.mu.Lock()
	for shard, records := range m.shards {
		if !strings.HasPrefix(shard, string(shardOf(prefix))) {
			continue
		}
		for key, value := range records {
			if strings.HasPrefix(key, string(prefix)) {
				found = append(found, Write{[]byte(key), value})
			}
		}
	}
	m.mu.Unlock()
	slices.SortFunc(found, func(a, b Write) int { return bytes.Compare(a.Key, b.Key) })
	for _, record := range found {
		if err := visit(record.Key, record.Value); err != nil {
			return err
		}
	}
	return nil
}

// Commit implements Store.
func (m *Memory) Commit(writes []Write) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.shards == nil {
		m.shards = map[string]map[string][]byte{}
	}
	for _, write := range writes {
		records := m.shards[string(shardOf(write.Key))]
		if records == nil {
			records = map[string][]byte{}
			m.shards[string(shardOf(write.Key))] = records
		}
		if write.Value == nil {
			delete(records, string(write.Key))
		} else {
			records[string(write.Key)] = bytes.Clone(write.Value)
		}
	}
	return nil
}

// Full implements Store.
func (*Memory) Full() bool { return false }

// Close implements Store.
func (*Memory) Close() error { return nil }
