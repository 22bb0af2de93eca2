package table

import (
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const ourPCRF, otherPCRF Digest = 1, 2

func TestAnAuditSpreadsOnePCRFsSessionsOverTime(t *testing.T) {
	const now mobile.Time = 1000
	table := idleTable(4)
	for key, pcrf := range []Digest{ourPCRF, otherPCRF, ourPCRF, ourPCRF} {
		table.SetPCRF(uint32(key+1), pcrf)
	}

	loaded := table.ScheduleAudit(now, ourPCRF, false, time.Second)
	for i, want := range []mobile.Time{now, 0, now.Add(time.Second), now.Add(2 * time.Second)} {
		key := uint32(i + 1)
		if table.AuditTime(key) != want || table.Entry(key).Due != want || len(loaded) > 0 {
			t.Errorf("session %d is audited at %v and due at %v", key, table.AuditTime(key), table.Entry(key).Due)
		}
	}
}

func TestAPCRFThatKeepsRestartingIsAuditedAtGrowingIntervals(t *testing.T) {
	const start mobile.Time = 1000
	table := idleTable(1)
	table.SetPCRF(1, ourPCRF)

	var seconds []int
	for second := range 60 {
		now := start.Add(time.Duration(second) * time.Second)
		if table.AuditTime(1).Due(now) {
			table.EndAudit(1)
			seconds = append(seconds, second)
		}
		table.ScheduleAudit(now, ourPCRF, false, time.Second)
	}
	if want := []int{1, 2, 6, 14, 30}; !slices.Equal(seconds, want) {
		t.Errorf("it is audited after %v seconds", seconds)
	}
}
