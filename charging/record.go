package charging

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/charging/cdr"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// maxContainers closes a record that has seen many changes.
const maxContainers = 64

// record is the offline record that is open. Its methods do nothing on nil, which is a session without one.
type record struct {
	Opened     mobile.Time     `cbor:"1,keyasint,omitzero"`
	Closes     mobile.Time     `cbor:"2,keyasint,omitzero"`
	Number     uint32          `cbor:"3,keyasint,omitzero"` // of the records that this session has closed
	Access     mobile.Access   `cbor:"4,keyasint,omitzero"` // as it was when the open containers began
	Containers []cdr.Container `cbor:"5,keyasint,omitzero"`
	Rf         client.Session  `cbor:"6,keyasint,omitzero"`
}

// Start opens the record if the session is to have one. It is called once the connection is in service.
func (s *Session) Start(env Env) {
	if s.Record != nil || !s.Route.Recorded && !slices.ContainsFunc(s.Services, func(v *service) bool { return v.Offline }) {
		return
	}
	settings := &env.Config.Gateway.Records
	s.Record = &record{Opened: env.Step.Now, Closes: env.Step.Now.Add(settings.TimeLimit), Access: env.Connection.Access}
	if len(settings.Rf) > 0 {
		s.Record.Rf = env.Client.New(env.Step, diameter.Rf, settings.Rf, env.Key)
		s.Record.Rf.Failover, s.Record.Rf.Persistent = true, true
		s.Record.account(env, diameter.Initial, s.Record.describe(env, s.Services))
	}
}

func (r *record) nextWake() mobile.Time {
	if r == nil {
		return 0
	}
	return r.Closes
}

// keepRecord closes the record at its limits, and has the meter say when the volume limit may be near.
func (s *Session) keepRecord(env Env) {
	r := s.Record
	if r == nil {
		return
	}
	limit := env.Config.Gateway.Records.VolumeLimit
	switch {
	case r.volume(s.Services) >= limit:
		r.close(env, s.Services, cdr.VolumeLimit, cdr.VolumeLimitReached)
	case r.Closes.Due(env.Step.Now):
		r.close(env, s.Services, cdr.TimeLimit, cdr.TimeLimitReached)
	case len(r.Containers) >= maxContainers:
		r.close(env, s.Services, cdr.ManyChanges, 0)
	}
	if !slices.ContainsFunc(s.Services, func(v *service) bool { return v.Offline && v.Counted.Total() >= v.RecordAt }) {
		return
	}
	share := max(limit.Less(r.volume(s.Services))/mobile.Octets(len(s.Services)), 1)
	for _, v := range s.Services {
		if v.Offline {
			v.RecordAt, v.programmed = v.Counted.Total()+share, false
		}
	}
}

func (r *record) volume(services []*service) (total mobile.Octets) {
	for _, container := range r.Containers {
		total += container.Uplink + container.Downlink
	}
	for _, v := range services {
		if v.Offline {
			total += v.Counted.Volume.Less(v.Recorded).Total()
		}
	}
	return total
}

func (r *record) closeContainer(env Env, v *service, conditions cdr.Conditions) {
	volume := v.Counted.Volume.Less(v.Recorded)
	if r == nil || !v.Offline || volume.Total() == 0 {
		return
	}
	container := cdr.Container{
		RatingGroup: v.ID.Key.Group, Uplink: volume.Up, Downlink: volume.Down, Closed: cdr.At(env.Step.Now),
		Conditions: conditions, Online: v.ID.Online && !v.Waived, Location: r.Access.Location.Octets(),
	}
	if v.ID.Key.PerService {
		container.Service = new(v.ID.Key.Service)
	}
	r.Containers, v.Recorded = append(r.Containers, container), v.Counted.Volume
}

// changeTable says what each change closes: the containers, and with a cause the whole record (TS 32.251, 5.2.3.4).
var changeTable = []struct {
	change    mobile.Changes
	condition cdr.Conditions
	cause     cdr.Cause
}{
	{mobile.NetworkChanged, cdr.NetworkChange, cdr.NetworkChanged},
	{mobile.RATChanged, cdr.RATChange, cdr.RATChanged},
	{mobile.NodeChanged, cdr.NodeChange, cdr.NodeChanged},
	{mobile.TimeZoneChanged, 0, cdr.TimeZoneChanged},
	{mobile.QoSChanged | mobile.AMBRChanged, cdr.QoSChange, 0},
	{mobile.LocationChanged, cdr.LocationChange, 0},
}

func (r *record) changed(env Env, services []*service, changes mobile.Changes) {
	if r == nil || changes == 0 {
		return
	}
	var conditions cdr.Conditions
	var cause cdr.Cause
	for _, row := range changeTable {
		if changes&row.change != 0 {
			conditions, cause = conditions|row.condition, cmp.Or(cause, row.cause)
		}
	}
	if cause != 0 {
		r.close(env, services, cause, conditions)
	}
	for _, v := range services {
		r.closeContainer(env, v, conditions)
	}
	r.Access = env.Connection.Access
}

func (r *record) release(env Env, services []*service, why diameter.TerminationCause) {
	if r == nil {
		return
	}
	cause := cdr.AbnormalRelease
	if why == diameter.Logout || why == diameter.Administrative {
		cause = cdr.NormalRelease
	}
	r.close(env, services, cause, cdr.Release)
}

// connection returns the connection as it was during the record.
func (r *record) connection(env Env) *mobile.Connection {
	connection := *env.Connection
	connection.Access = r.Access
	Locate(env.Config, &connection)
	return &connection
}

func (r *record) describe(env Env, services []*service) *cdr.Record {
	described := cdr.Describe(r.connection(env), env.Config.Node.Host)
	described.Opened, described.Seconds, described.Containers = cdr.At(r.Opened), uint32(env.Step.Now/1000-r.Opened/1000), r.Containers
	described.Online = slices.ContainsFunc(services, func(v *service) bool { return v.ID.Online && !v.Waived }) ||
		slices.ContainsFunc(r.Containers, func(c cdr.Container) bool { return c.Online })
	return described
}

func (r *record) close(env Env, services []*service, cause cdr.Cause, conditions cdr.Conditions) {
	for _, v := range services {
		r.closeContainer(env, v, conditions|cdr.RecordClosure)
	}
	closed, kind := r.describe(env, services), diameter.Update
	if closed.Cause = cause; conditions&cdr.Release != 0 {
		kind = diameter.Termination
	}
	if r.Number++; r.Number > 1 || kind != diameter.Termination { // a session's only record has no number
		closed.Partial = r.Number
	}
	env.Records.Add(env.Step, closed)
	r.account(env, kind, closed)
	r.Opened, r.Closes, r.Containers = env.Step.Now, env.Step.Now.Add(env.Config.Gateway.Records.TimeLimit), nil
}
