package store

import (
	"bytes"
	"slices"
	"strings"
	"sync"
)

// Memory is a store that outlives nothing, for simulations and stand-in servers.
type Memory struct {
	mu      sync.Mutex
	records map[string][]byte
}

// Scan implements Store.
func (m *Memory) Scan(prefix []byte, visit func(key, value []byte) error) error {
	var found []Write
	m.mu.Lock()
	for key, value := range m.records {
		if strings.HasPrefix(key, string(prefix)) {
			found = append(found, Write{[]byte(key), value})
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
	if m.records == nil {
		m.records = map[string][]byte{}
	}
	for _, write := range writes {
		if write.Value == nil {
			delete(m.records, string(write.Key))
		} else {
			m.records[string(write.Key)] = bytes.Clone(write.Value)
		}
	}
	return nil
}

// Full implements Store.
func (*Memory) Full() bool { return false }

// Close implements Store.
func (*Memory) Close() error { return nil }
