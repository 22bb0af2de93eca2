package pcrf

import (
	"cmp"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// passage is a visitor's Rx session, passed on to the PCRF at home under a Session-Id of our own.
type passage struct {
	Dialog  client.Session `cbor:"1,keyasint,omitzero"`
	AbortAt mobile.Time    `cbor:"2,keyasint,omitzero"` // once the connection has ended: until then, it is for home to say so
}

func (v visit) openPassage(x *session) *passage {
	home, _ := v.Record.subsession(x.Served.ID)
	if home == nil {
		return nil
	}
	// Only the server of the S9 session knows the connection.
	return &passage{Dialog: v.Client.New(v.Step, diameter.Rx, []diameter.Host{home.Dialog.Server}, uint32(shard.Of(v.Key)))}
}

// envelope is what a message has for its own hop, and so does not pass from one network to the other.
var envelope = []*avp.Definition{
	avp.SessionID, avp.AuthApplicationID, avp.OriginHost, avp.OriginRealm, avp.OriginStateID, avp.DestinationHost, avp.DestinationRealm,
	avp.RouteRecord, avp.ProxyInfo, avp.RedirectHost, avp.RedirectHostUsage, avp.RedirectMaxCacheTime, avp.CCRequestType, avp.CCRequestNumber,
	avp.ReAuthRequestType,
}

// passHome sends on an AA-Request. The application function is answered when home has.
func (v visit) passHome(c *call, avps diameter.AVPs) {
	d, x := &c.Home.Dialog, v.Record.session(c.Connection)
	if d.Pending != nil || x == nil { // it is a repetition
		return
	}
	b := new(diameter.Builder).Raw(avps.Without(envelope...).Without(avp.SubscriptionID, avp.CalledStationID)).Text(avp.CalledStationID, string(x.APN))
	tgpp.Subscriber(b, &mobile.Connection{IMSI: mobile.IMSIOf(v.Key)})
	request := client.Request{Type: diameter.Initial, Body: b.AVPs()}
	if d.Open {
		request.Type = diameter.Update
	}
	v.Client.Send(v.Step, d, request)
}

func (r *subscriber) passing(id diameter.SessionID) *call {
	return first(r.Calls, func(c *call) bool { return c.Home != nil && c.Home.Dialog.ID == id })
}

func (v visit) passageAnswered(c *call, request, answer diameter.Message) {
	if settled, _ := v.Client.Answered(v.Step, &c.Home.Dialog, request, answer); settled != nil && c.Served.Answer == nil {
		c.Served.Reply(v.Step, v.rx.Network, answer.AVPs().Without(envelope...))
		c.Served.Ended = !c.Home.Dialog.Open
	}
}

// passBack takes home's notice or abort, which is stored until the application function has it.
func (v visit) passBack(c *call, request diameter.Request) {
	if request.Header().Command == diameter.AbortSession {
		c.abort()
	} else {
		c.queue(request.AVPs().Without(envelope...))
	}
}

func (v visit) advancePassage(c *call, connectionGone bool) mobile.Time {
	h := c.Home
	if v.Client.Wake(v.Step, &h.Dialog) && c.Served.Answer == nil {
		const temporaryNetworkFailure = 5068
		c.Served.Reply(v.Step, v.rx.Network, experimental(temporaryNetworkFailure))
		c.Served.Ended = !h.Dialog.Open
		c.abort() // it is not known what home has made of the request
	}
	if c.Served.Ended {
		v.Client.Close(v.Step, h.Dialog, client.Request{Body: new(diameter.Builder).Uint32(avp.TerminationCause, uint32(diameter.Logout)).AVPs()})
		c.Home = nil
		return 0
	}
	if connectionGone && !c.Aborted {
		if h.AbortAt = cmp.Or(h.AbortAt, v.Step.Now.Add(v.rx.Timeout)); h.AbortAt > v.Step.Now {
			return mobile.Earliest(h.AbortAt, h.Dialog.NextWake())
		}
		c.abort()
	}
	return h.Dialog.NextWake()
}
