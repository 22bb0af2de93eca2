package shard

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// ExpiringLifetime is how long a memo is kept at least.
const ExpiringLifetime = 30 * time.Second

// PutExpiring stores a note of up to 64 KiB that is never changed, and that expires by itself.
// All the memos of a commit share one record, which makes them much cheaper than Put and Delete.
func (s *Step) PutExpiring(note []byte) {
	s.memos = append(binary.BigEndian.AppendUint16(s.memos, uint16(len(note))), note...)
}

// memoKey names the memos of one commit.
type memoKey struct {
	expires mobile.Time
	serial  uint32
}

func (k memoKey) bytes() []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(store.Expiring.Prefix(0), uint64(k.expires)), k.serial)
}

// fileMemos adds to a group the record of its memos, and the removal of some that have expired.
func (j *Journal) fileMemos(group *Step) {
	const mostRemoved = 256
	if len(group.Writes)+len(group.memos) == 0 {
		return
	}
	now := j.now()
	j.mu.Lock()
	defer j.mu.Unlock()
	for removed := 0; removed < mostRemoved && len(j.memos) > 0 && j.memos[0].expires.Due(now); removed++ {
		group.Delete(j.memos[0].bytes())
		j.memos = j.memos[1:]
	}
	if len(group.memos) > 0 {
		key := memoKey{now.Add(ExpiringLifetime), 0}
		if last := len(j.memos) - 1; last >= 0 {
			key.serial = j.memos[last].serial + 1
		}
		j.memos, group.encoded = append(j.memos, key), append(append(group.encoded[:0], store.Version), group.memos...)
		group.Writes = append(group.Writes, store.Write{Key: key.bytes(), Value: group.encoded})
	}
}

// LoadExpiring visits the memos that have not expired, oldest first. It must come before any is made.
func (j *Journal) LoadExpiring(visit func(note []byte, expires mobile.Time)) error {
	var keys []memoKey
	now := j.now()
	err := j.store.Scan(store.Expiring.Prefix(0), func(key, value []byte) error {
		if len(key) != len(memoKey{}.bytes()) || len(value) == 0 || value[0] != store.Version {
			return fmt.Errorf("record %q is not in format %d: run the newer Tollgate that wrote it", key, store.Version)
		}
		k := memoKey{mobile.Time(binary.BigEndian.Uint64(key[2:])), binary.BigEndian.Uint32(key[10:])}
		keys = append(keys, k)
		for rest := value[1:]; len(rest) >= 2 && k.expires > now; {
			end := min(len(rest), 2+int(binary.BigEndian.Uint16(rest)))
			visit(rest[2:end], k.expires)
			rest = rest[end:]
		}
		return nil
	})
	j.mu.Lock()
	defer j.mu.Unlock()
	j.memos = keys
	return err
}
