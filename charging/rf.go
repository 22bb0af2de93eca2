package charging

// Rf (TS 32.299): an Accounting-Request when the session's first CDR opens, and one with each CDR that closes.

import (
	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/charging/internal/pgwcdr"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const (
	// nodeFunctionalityPGW is the Node-Functionality of a P-GW.
	nodeFunctionalityPGW = 9
	// rfBodySize is the room that a request's body starts with, in octets.
	rfBodySize = 1024
)

// containerChangeConditions gives the Change-Condition of each condition of a container (TS 32.299, 7.2.37).
var containerChangeConditions = []struct {
	condition pgwcdr.Conditions
	value     uint32
}{
	{condition: pgwcdr.Release, value: 0},
	{condition: pgwcdr.QoSChange, value: 2},
	{condition: pgwcdr.ServingNodeChange, value: 5},
	{condition: pgwcdr.PLMNChange, value: 6},
	{condition: pgwcdr.LocationChange, value: 7},
	{condition: pgwcdr.RATChange, value: 8},
	{condition: pgwcdr.VolumeLimitReached, value: 18},
	{condition: pgwcdr.TimeLimitReached, value: 19},
	{condition: pgwcdr.ServiceStop, value: 21},
}

// recordChangeConditions gives the Change-Condition of each cause for closing a CDR.
var recordChangeConditions = map[pgwcdr.Cause]uint32{
	pgwcdr.NormalRelease:      0,
	pgwcdr.AbnormalRelease:    1,
	pgwcdr.VolumeLimit:        3,
	pgwcdr.TimeLimit:          4,
	pgwcdr.ServingNodeChanged: 5,
	pgwcdr.PLMNChanged:        6,
	pgwcdr.RATChanged:         8,
	pgwcdr.TimeZoneChanged:    9,
	pgwcdr.MaxChanges:         13,
}

// startRf opens the accounting session, which may move to any of the servers.
func (r *openRecord) startRf(env Env, buckets []*bucket) {
	r.Rf = env.Client.New(env.Step, diameter.Rf, env.Config.Gateway.Records.Rf, env.Key)
	r.Rf.Failover = true
	r.Rf.FailoverOnTimeout = true
	r.sendRf(env, diameter.Initial, r.toCDR(env, buckets))
}

// sendRf queues a CDR as an Accounting-Request, if the session has an Rf server.
func (r *openRecord) sendRf(env Env, kind diameter.RequestType, record *pgwcdr.Record) {
	if r.Rf.ID == "" {
		return
	}

	connection := r.connection(env)
	b := diameter.NewBuilder(rfBodySize)
	b.Time(avp.EventTimestamp, env.Step.Now)
	b.Text(avp.ServiceContextID, gy.ServiceContext)
	b.Group(avp.ServiceInformation, func() {
		tgpp.Subscriber(b, connection)
		b.Group(avp.PSInformation, func() {
			gy.AppendPSInformation(b, connection)
			b.Group(avp.PSFurnishChargingInformation, func() { b.Text(avp.PSFreeFormatData, record.Marks()) })
			for i := range record.Containers {
				b.Group(avp.ServiceDataContainer, func() { appendContainer(b, &record.Containers[i]) })
			}
			b.Time(avp.StartTime, connection.Started)
			if kind != diameter.Initial {
				b.Uint32(avp.ChangeCondition, recordChangeConditions[record.Cause])
			}
		})
		b.Group(avp.IMSInformation, func() { b.Uint32(avp.NodeFunctionality, nodeFunctionalityPGW) })
	})
	env.Client.Enqueue(env.Step, &r.Rf, client.Request{Type: kind, Body: b.AVPs(), Billable: true})
}

// appendContainer appends the members of a Service-Data-Container.
func appendContainer(b *diameter.Builder, c *pgwcdr.Container) {
	b.Octets(avp.AccountingInputOctets, c.Uplink)
	b.Octets(avp.AccountingOutputOctets, c.Downlink)
	b.Uint32(avp.RatingGroup, uint32(c.RatingGroup))
	b.Time(avp.ChangeTime, mobile.Time(c.Closed.UnixMilli()))
	if c.Service != nil {
		b.Uint32(avp.ServiceIdentifier, *c.Service)
	}
	if marks := c.Marks(); marks != "" {
		b.Group(avp.ServiceSpecificInfo, func() { b.Text(avp.ServiceSpecificData, marks) })
	}
	for _, row := range containerChangeConditions {
		if c.Conditions&row.condition != 0 {
			b.Uint32(avp.ChangeCondition, row.value)
		}
	}
	b.Text(avp.UserLocationInfo, tgpp.Location(mobile.ParseLocation(c.Location)))
}
