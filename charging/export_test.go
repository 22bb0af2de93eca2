package charging

import (
	"github.com/tollgate-pgw/tollgate/charging/internal/cdrqueue"
	"github.com/tollgate-pgw/tollgate/charging/internal/pgwcdr"
)

// DropQueue gives the open CDR the form in which it is stored without a queue, with these closed containers.
func (s *Session) DropQueue(closed ...pgwcdr.Container) {
	s.record.Containers = closed
	s.record.HasQueue = false
	s.record.Queue = cdrqueue.Queue{}
	s.record.ReportAt = 0
}
