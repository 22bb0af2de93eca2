package proxy

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// gatherTime is how long a request to home waits for others that it can be added to.
const gatherTime = 20 * time.Millisecond

// home is a second leg.
type home struct {
	Serial      uint32                    `cbor:"1,keyasint,omitzero"`
	Dialog      client.Session            `cbor:"2,keyasint,omitzero"`
	APN         mobile.APN                `cbor:"3,keyasint,omitzero"`
	Address     netip.Addr                `cbor:"4,keyasint,omitzero"`
	Partner     mobile.PLMN               `cbor:"5,keyasint,omitzero"`
	Description diameter.AVPs             `cbor:"6,keyasint,omitzero"` // of the subscriber, already cut down
	Quotas      []*quota                  `cbor:"7,keyasint,omitzero"`
	Handling    diameter.AVPs             `cbor:"8,keyasint,omitzero"` // home's Credit-Control-Failure-Handling
	Refusal     diameter.Result           `cbor:"9,keyasint,omitzero"`
	Cause       diameter.TerminationCause `cbor:"10,keyasint,omitzero"`

	gatherUntil mobile.Time
}

func (r *subscriber) home(serial uint32) *home {
	return r.Homes[slices.IndexFunc(r.Homes, func(h *home) bool { return h.Serial == serial })]
}

func (r *subscriber) homeNamed(id diameter.SessionID) *home {
	if i := slices.IndexFunc(r.Homes, func(h *home) bool { return h.Dialog.ID == id }); i >= 0 {
		return r.Homes[i]
	}
	return nil
}

func (v visit) legsOf(h *home) []*leg {
	return slices.DeleteFunc(slices.Clone(v.Record.Legs), func(l *leg) bool { return l.Home != h.Serial || l.Served.Ended })
}

// homeFor returns the second leg for a first request, opening one if need be, or nil if there is no OCS to open it with.
func (v visit) homeFor(request diameter.AVPs) *home {
	ps := gy.PS(request)
	apn, address := mobile.NormalAPN(cmp.Or(ps.Text(avp.CalledStationID), request.Text(avp.CalledStationID))), ps.Address(avp.PDPAddress)
	for _, h := range v.Record.Homes {
		if h.Refusal == 0 && (h.APN == apn || address.IsValid() && h.Address == address) {
			return h
		}
	}
	imsi, _ := tgpp.ReadSubscriber(request)
	_, partner := v.Config().Home(cmp.Or(imsi, mobile.IMSI(ps.Text(avp.IMSIMCCMNC))))
	partner = cmp.Or(partner, new(config.Partner))
	characteristics := mobile.Characteristics(strings.ToUpper(ps.Text(avp.ChargingCharacteristics)))
	servers := gy.HomeOCS(partner, characteristics, tgpp.ReadChargingFunctions(request), v.Config().Diameter.Routable)
	if len(servers) == 0 {
		return nil
	}
	h := &home{Dialog: v.Client.New(v.Step, diameter.Gy, servers, uint32(v.Client.Shard)), APN: apn, Address: address, Partner: partner.PLMN}
	for _, l := range v.Record.Legs {
		h.Serial = max(h.Serial, l.Home+1)
	}
	v.Record.Homes = append(v.Record.Homes, h)
	return h
}

// maxDescription bounds what a client can have us store and send on.
const maxDescription = 4096

// describe keeps what home may be told. A later request replaces only the parameters that it has.
func (v visit) describe(h *home, request diameter.AVPs) {
	parameters := v.Config().Roaming.AbroadParameters
	if i := slices.IndexFunc(v.Config().Roaming.Partners, func(p config.Partner) bool { return p.PLMN == h.Partner }); i >= 0 {
		parameters = v.Config().Roaming.Partners[i].Parameters
	}
	b := diameter.NewBuilder(512)
	if h.Description == nil {
		gy.Reduce(b, request, parameters)
	} else {
		merged := new(diameter.Builder).Raw(h.Description.Without(avp.ServiceInformation))
		merged.Group(avp.ServiceInformation, func() {
			merged.Group(avp.PSInformation, func() { mergePS(merged, gy.PS(h.Description), gy.PS(request)) })
		})
		gy.Reduce(b, merged.AVPs(), parameters)
	}
	if h.Description == nil || len(b.AVPs()) <= maxDescription {
		h.Description = b.AVPs()
	}
}

// changeable are the parameters that follow the handset. The others name the session, which to home stays one.
var changeable = []*avp.Definition{avp.SGSNAddress, avp.SGSNMCCMNC, avp.MSTimeZone, avp.UserLocationInfo, avp.TGPPRATType, avp.QoSInformation}

func mergePS(b *diameter.Builder, old, latest diameter.AVPs) {
	given := slices.DeleteFunc(slices.Clone(changeable), func(d *avp.Definition) bool { return !latest.Has(d) })
	b.Raw(old.Without(given...))
	for _, d := range given {
		b.Copy(latest, d)
	}
}

// advanceHome serves the legs of a second leg, asks home for what is lacking, and closes it after the last of them.
func (v visit) advanceHome(h *home) (next mobile.Time, open bool) {
	v.Client.Wake(v.Step, &h.Dialog)
	for _, l := range v.legsOf(h) {
		if h.Refusal != 0 {
			v.refuse(l, h.Refusal)
		}
	}
	legs := v.legsOf(h)
	if h.Refusal == 0 && len(legs) > 0 {
		next = v.share(h, legs)
	}
	if legs = v.legsOf(h); len(legs) > 0 {
		return mobile.Earliest(next, h.Dialog.NextWake()), true
	}
	b := new(diameter.Builder).Raw(h.Description).Uint32(avp.TerminationCause, uint32(cmp.Or(h.Cause, diameter.Administrative)))
	var reports []gy.Report
	for _, q := range h.Quotas {
		if q.Held || q.Unsent != (gy.Split{}) {
			reports = append(reports, v.report(q, nil, gy.FinalReport))
		}
	}
	if h.Refusal != diameter.CreditControlNotApplicable {
		v.homeRequests.Add(1)
		v.Client.Close(v.Step, h.Dialog, gy.WithReports(client.Request{}, b.Time(avp.EventTimestamp, v.Step.Now), reports))
	}
	return 0, false
}

func (v visit) share(h *home, legs []*leg) (next mobile.Time) {
	var lacking []*quota
	reasons := map[*quota]gy.Reason{}
	for _, q := range h.Quotas {
		reason, ask, wake := v.divide(q, holdersOf(legs, q.Key))
		if next = mobile.Earliest(next, wake); ask {
			lacking, reasons[q] = append(lacking, q), reason
		}
	}
	switch {
	case h.Dialog.Pending != nil || h.Dialog.Open && len(lacking) == 0:
		h.gatherUntil = 0
	case h.gatherUntil == 0 && (len(legs) > 1 || !h.Dialog.Open):
		h.gatherUntil = v.Step.Now.Add(gatherTime)
	case h.gatherUntil <= v.Step.Now:
		h.gatherUntil = 0
		v.askHome(h, legs, lacking, reasons)
	}
	for _, l := range legs {
		switch waiting := slices.ContainsFunc(l.Holds, func(held *hold) bool { return held.Waiting }); {
		case l.Served.Answer != nil:
		case !waiting && (l.Opened || h.Dialog.Open):
			v.answer(l, h)
		case h.Dialog.Pending != nil && h.Dialog.Pending.Overdue:
			// Its usage is kept. The client applies its own failure handling, and may repeat the request.
			if l.Served.Defer(v.Step, v.sender.Network, diameter.UnableToDeliver.Body()); !l.Opened {
				l.end(v.Step.Now)
			}
		}
	}
	return mobile.Earliest(next, h.gatherUntil)
}

func (v visit) askHome(h *home, legs []*leg, lacking []*quota, reasons map[*quota]gy.Reason) {
	request := client.Request{Type: diameter.Update}
	var reports []gy.Report
	for _, q := range lacking {
		holders := holdersOf(legs, q.Key)
		if h.Dialog.Open {
			reports = append(reports, v.report(q, holders, reasons[q]))
		} else if holders.wantQuota() { // a first request carries no usage
			reports = append(reports, gy.Report{Key: q.Key, Asks: true, Requested: holders.requested(v.Config().ProxyOCS.Slice)})
			q.Asked, q.Wanted, q.Due, q.Sent = true, true, 0, q.Taken.less(amountsOf(q.Unsent.Sum()))
		}
	}
	if !h.Dialog.Open {
		request.Type = diameter.Initial
	}
	v.homeRequests.Add(1)
	v.Client.Send(v.Step, &h.Dialog, gy.WithReports(request, new(diameter.Builder).Raw(h.Description).Time(avp.EventTimestamp, v.Step.Now), reports))
}

// report takes a quota's unsent usage. It asks for more if any of the holders has or wants a slice.
func (v visit) report(q *quota, holders holders, reason gy.Reason) gy.Report {
	r := gy.Report{
		Key: q.Key, Asks: holders.wantQuota(), Requested: holders.requested(v.Config().ProxyOCS.Slice),
		Reports: q.Held || q.Unsent != gy.Split{}, Timed: q.Timed, Used: q.Unsent, Triggers: q.Fired,
	}
	if r.Reports || reason == gy.Forced {
		r.Reason = reason
	}
	v.sentHome.Add(uint64(q.Unsent.Sum().Total()))
	q.Unsent, q.Fired, q.Due, q.Held, q.Asked, q.Wanted, q.Sent = gy.Split{}, nil, 0, false, true, r.Asks, q.Taken
	return r
}

func (v visit) homeAnswered(h *home, request, answer diameter.Message) {
	settled, result := v.Client.Answered(v.Step, &h.Dialog, request, answer)
	if settled == nil {
		return
	}
	asked := slices.DeleteFunc(slices.Clone(h.Quotas), func(q *quota) bool { return !q.Asked })
	keys := make([]gy.Key, len(asked))
	for i, q := range asked {
		q.Asked, keys[i] = false, q.Key
	}
	if answer.AVPs().Has(avp.CreditControlFailureHandling) {
		h.Handling = new(diameter.Builder).Uint32(avp.CreditControlFailureHandling, answer.AVPs().Uint32Or(avp.CreditControlFailureHandling, 0)).AVPs()
		h.Dialog.Persistent = h.Handling.Uint32Or(avp.CreditControlFailureHandling, 0) != 0
	}
	if result.IsSuccess() {
		for i, grant := range gy.Grants(answer.AVPs(), keys) {
			asked[i].accept(v.Step.Now, grant, holdersOf(v.legsOf(h), keys[i]))
		}
		return
	}
	if gy.Rescue(v.Step, v.Client, h.Dialog, settled, result); result != diameter.UnknownSession || settled.Type == diameter.Initial {
		h.Refusal = result
		return
	}
	v.Client.Renew(v.Step, &h.Dialog) // home has lost the session, and what it had granted with it
	for _, q := range h.Quotas {
		q.Held, q.Due = false, gy.Exhausted
	}
}

// takeFromHome answers home's Re-Auth-Request or Abort-Session-Request, and passes it on.
func (v visit) takeFromHome(request diameter.Request) diameter.Result {
	h := v.Record.homeNamed(request.SessionID())
	if h == nil {
		return diameter.UnknownSession
	}
	if result := v.Client.Authorize(&h.Dialog, request); !result.IsSuccess() {
		return result
	}
	if request.Header().Command == diameter.AbortSession {
		h.Refusal = diameter.EndUserServiceDenied
		return diameter.Success
	}
	result := diameter.Success
	for _, q := range h.Quotas {
		if q.Key.NamedBy(request.AVPs()) {
			q.Due, result = gy.Forced, diameter.LimitedSuccess
			q.collect(v.Step.Now, holdersOf(v.legsOf(h), q.Key), func(*hold) bool { return true })
		}
	}
	return result
}
