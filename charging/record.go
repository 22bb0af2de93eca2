package charging

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/charging/internal/pgwcdr"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// maxContainers closes a CDR that has seen many changes.
const maxContainers = 64

// openRecord is the CDR that a session is filling. When one is closed, the next opens in its place.
//
// Each octet of an offline bucket goes in one container: what lies beyond the bucket's Recorded is its open one.
type openRecord struct {
	OpenedAt   mobile.Time        `cbor:"1,keyasint,omitzero"`
	ClosesAt   mobile.Time        `cbor:"2,keyasint,omitzero"` // by its time limit
	Closed     uint32             `cbor:"3,keyasint,omitzero"` // how many CDRs the session has closed
	Access     mobile.Access      `cbor:"4,keyasint,omitzero"` // as it was when the open containers began
	Containers []pgwcdr.Container `cbor:"5,keyasint,omitzero"` // those that are closed
	Rf         client.Session     `cbor:"6,keyasint,omitzero"` // zero without an Rf server
}

// OpenCDR opens the CDR, if the session is to have one and has none. It is called while the connection is in service.
func (s *Session) OpenCDR(env Env) {
	if s.record != nil {
		return
	}
	isOffline := func(b *bucket) bool { return b.Offline }
	if !s.route.RecordsAll && !slices.ContainsFunc(s.buckets, isOffline) {
		return
	}

	settings := &env.Config.Gateway.Records
	s.record = &openRecord{
		OpenedAt: env.Step.Now,
		ClosesAt: env.Step.Now.Add(settings.TimeLimit),
		Access:   env.Connection.Access,
	}
	if len(settings.Rf) > 0 {
		s.record.startRf(env, s.buckets)
	}
}

// closeAtLimits closes the CDR if it has reached its volume limit, its time limit or maxContainers.
func (r *openRecord) closeAtLimits(env Env, buckets []*bucket) {
	switch {
	case r.volume(buckets) >= env.Config.Gateway.Records.VolumeLimit:
		r.close(env, buckets, pgwcdr.VolumeLimit, pgwcdr.VolumeLimitReached)
	case r.ClosesAt.Due(env.Step.Now):
		r.close(env, buckets, pgwcdr.TimeLimit, pgwcdr.TimeLimitReached)
	case len(r.Containers) >= maxContainers:
		r.close(env, buckets, pgwcdr.MaxChanges, 0)
	}
}

// watchVolume has the meter say when the volume limit may be near. The meter warns of one bucket at a time, so each
// gets an equal share of what is left, and that is divided again when any has used its share.
func (r *openRecord) watchVolume(env Env, buckets []*bucket) {
	hasUsedShare := func(b *bucket) bool { return b.Offline && b.Counted.Total() >= b.RecordCheckAt }
	if !slices.ContainsFunc(buckets, hasUsedShare) {
		return
	}

	left := env.Config.Gateway.Records.VolumeLimit.Less(r.volume(buckets))
	share := max(left/mobile.Octets(len(buckets)), 1)
	for _, b := range buckets {
		if b.Offline {
			b.RecordCheckAt = b.Counted.Total() + share
			b.programmed = false
		}
	}
}

// volume adds up the closed containers and the open ones.
func (r *openRecord) volume(buckets []*bucket) mobile.Octets {
	var total mobile.Octets
	for _, container := range r.Containers {
		total += container.Uplink + container.Downlink
	}
	for _, b := range buckets {
		if b.Offline {
			total += b.Counted.Volume.Less(b.Recorded).Total()
		}
	}
	return total
}

// closeContainer closes a bucket's open container, unless it is empty.
func (r *openRecord) closeContainer(env Env, b *bucket, conditions pgwcdr.Conditions) {
	volume := b.Counted.Volume.Less(b.Recorded)
	if !b.Offline || volume.Total() == 0 {
		return
	}

	container := pgwcdr.Container{
		RatingGroup: b.ID.Key.Group,
		Uplink:      volume.Up,
		Downlink:    volume.Down,
		Online:      b.isChargedOnline(),
		Closed:      pgwcdr.Timestamp(env.Step.Now),
		Conditions:  conditions,
		Location:    r.Access.Location.Octets(),
	}
	if b.ID.Key.PerService {
		container.Service = new(b.ID.Key.Service)
	}
	r.Containers = append(r.Containers, container)
	b.Recorded = b.Counted.Volume
}

// closingChanges says what each change closes: the containers, and with a cause the whole CDR (TS 32.251, 5.2.3.4).
// Of several causes, the first in this list is recorded.
var closingChanges = []struct {
	change    mobile.Changes
	condition pgwcdr.Conditions
	cause     pgwcdr.Cause
}{
	{change: mobile.NetworkChanged, condition: pgwcdr.PLMNChange, cause: pgwcdr.PLMNChanged},
	{change: mobile.RATChanged, condition: pgwcdr.RATChange, cause: pgwcdr.RATChanged},
	{change: mobile.NodeChanged, condition: pgwcdr.ServingNodeChange, cause: pgwcdr.ServingNodeChanged},
	{change: mobile.TimeZoneChanged, cause: pgwcdr.TimeZoneChanged},
	{change: mobile.QoSChanged | mobile.AMBRChanged, condition: pgwcdr.QoSChange},
	{change: mobile.LocationChanged, condition: pgwcdr.LocationChange},
}

// changed closes the containers, or the whole CDR, after the connection has changed.
func (r *openRecord) changed(env Env, buckets []*bucket, changes mobile.Changes) {
	var conditions pgwcdr.Conditions
	var cause pgwcdr.Cause
	for _, row := range closingChanges {
		if changes&row.change != 0 {
			conditions |= row.condition
			cause = cmp.Or(cause, row.cause)
		}
	}

	if cause != 0 {
		r.close(env, buckets, cause, conditions)
	}
	for _, b := range buckets {
		r.closeContainer(env, b, conditions)
	}
	r.Access = env.Connection.Access
}

// release closes the session's last CDR.
func (r *openRecord) release(env Env, buckets []*bucket, termination diameter.TerminationCause) {
	cause := pgwcdr.AbnormalRelease
	if termination == diameter.Logout || termination == diameter.Administrative {
		cause = pgwcdr.NormalRelease
	}
	r.close(env, buckets, cause, pgwcdr.Release)
}

// close hands the CDR to the spool and to Rf, and opens the next.
func (r *openRecord) close(env Env, buckets []*bucket, cause pgwcdr.Cause, conditions pgwcdr.Conditions) {
	for _, b := range buckets {
		r.closeContainer(env, b, conditions|pgwcdr.RecordClosure)
	}
	isLast := conditions&pgwcdr.Release != 0

	r.Closed++
	record := r.toCDR(env, buckets)
	record.Cause = cause
	if r.Closed > 1 || !isLast { // a session's only CDR has no number
		record.Partial = r.Closed
	}

	env.Records.Add(env.Step, record)
	if isLast {
		r.sendRf(env, diameter.Termination, record)
	} else {
		r.sendRf(env, diameter.Update, record)
	}

	r.OpenedAt = env.Step.Now
	r.ClosesAt = env.Step.Now.Add(env.Config.Gateway.Records.TimeLimit)
	r.Containers = nil
}

// toCDR returns the CDR as it stands, with its closed containers.
func (r *openRecord) toCDR(env Env, buckets []*bucket) *pgwcdr.Record {
	const second = 1000 // in a mobile.Time
	isOnline := func(c pgwcdr.Container) bool { return c.Online }

	record := pgwcdr.New(r.connection(env), env.Config.Node.Host)
	record.Opened = pgwcdr.Timestamp(r.OpenedAt)
	record.Seconds = uint32(env.Step.Now/second - r.OpenedAt/second) // so that it ends when the next one opens
	record.Containers = r.Containers
	record.Online = slices.ContainsFunc(buckets, (*bucket).isChargedOnline) ||
		slices.ContainsFunc(r.Containers, isOnline)
	return record
}

// connection returns the connection as it was during the CDR.
func (r *openRecord) connection(env Env) *mobile.Connection {
	connection := *env.Connection
	connection.Access = r.Access
	SetRoamingStatus(env.Config, &connection)
	return &connection
}
