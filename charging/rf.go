package charging

import (
	"github.com/tollgate-pgw/tollgate/charging/cdr"
	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// changeConditions gives the Change-Condition of each condition (TS 32.299, 7.2.37).
var changeConditions = []struct {
	condition cdr.Conditions
	value     uint32
}{
	{cdr.Release, 0}, {cdr.QoSChange, 2}, {cdr.NodeChange, 5}, {cdr.NetworkChange, 6}, {cdr.LocationChange, 7}, {cdr.RATChange, 8},
	{cdr.VolumeLimitReached, 18}, {cdr.TimeLimitReached, 19}, {cdr.ServiceStop, 21},
}

var closingConditions = map[cdr.Cause]uint32{
	cdr.NormalRelease: 0, cdr.AbnormalRelease: 1, cdr.VolumeLimit: 3, cdr.TimeLimit: 4, cdr.NodeChanged: 5,
	cdr.NetworkChanged: 6, cdr.RATChanged: 8, cdr.TimeZoneChanged: 9, cdr.ManyChanges: 13,
}

// account spools a record as an Accounting-Request, if the session has an Rf server.
func (r *record) account(env Env, kind diameter.RequestType, closed *cdr.Record) {
	if r.Rf.ID == "" {
		return
	}
	const pgw = 9
	b := diameter.NewBuilder(1024).Time(avp.EventTimestamp, env.Step.Now).Text(avp.ServiceContextID, gy.ServiceContext)
	b.Group(avp.ServiceInformation, func() {
		connection := r.connection(env)
		tgpp.Subscriber(b, connection)
		b.Group(avp.PSInformation, func() {
			gy.PSInformation(b, connection)
			furnish(b, closed.Marks())
			for i := range closed.Containers {
				b.Group(avp.ServiceDataContainer, func() { appendContainer(b, &closed.Containers[i]) })
			}
			if b.Time(avp.StartTime, connection.Started); kind != diameter.Initial {
				b.Uint32(avp.ChangeCondition, closingConditions[closed.Cause])
			}
		})
		b.Group(avp.IMSInformation, func() { b.Uint32(avp.NodeFunctionality, pgw) })
	})
	env.Client.Enqueue(env.Step, &r.Rf, client.Request{Type: kind, Body: b.AVPs(), Billable: true})
}

func furnish(b *diameter.Builder, marks string) {
	b.Group(avp.PSFurnishChargingInformation, func() { b.Text(avp.PSFreeFormatData, marks) })
}

func appendContainer(b *diameter.Builder, c *cdr.Container) {
	b.Octets(avp.AccountingInputOctets, c.Uplink).Octets(avp.AccountingOutputOctets, c.Downlink).
		Uint32(avp.RatingGroup, uint32(c.RatingGroup)).Time(avp.ChangeTime, mobile.Time(c.Closed.UnixMilli()))
	if c.Service != nil {
		b.Uint32(avp.ServiceIdentifier, *c.Service)
	}
	if c.Online {
		b.Group(avp.ServiceSpecificInfo, func() { b.Text(avp.ServiceSpecificData, cdr.OnlineMark) })
	}
	for _, row := range changeConditions {
		if c.Conditions&row.condition != 0 {
			b.Uint32(avp.ChangeCondition, row.value)
		}
	}
	b.Text(avp.UserLocationInfo, tgpp.Location(mobile.ParseLocation(c.Location)))
}
