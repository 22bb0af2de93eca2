package charging

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// ArmedChanges returns the changes on which the OCS wants a report.
func (s *Session) ArmedChanges() mobile.Changes {
	var armed mobile.Changes
	for _, b := range s.buckets {
		armed |= b.Triggers.Changes()
	}
	return armed
}
