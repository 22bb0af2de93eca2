package sim

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// ApplicationFunction asks for calls over Rx, as a P-CSCF does.
type ApplicationFunction struct {
	*Client

	state         sync.Mutex // guards notifications
	notifications map[diameter.SessionID][]diameter.Message
}

// NewApplicationFunction returns one that is not yet connected.
func NewApplicationFunction(host diameter.Host) *ApplicationFunction {
	f := &ApplicationFunction{notifications: map[diameter.SessionID][]diameter.Message{}}
	f.Client = NewClient(host, diameter.Rx, func(m diameter.Message) diameter.AVPs {
		f.state.Lock()
		defer f.state.Unlock()
		f.notifications[m.SessionID()] = append(f.notifications[m.SessionID()], m)
		return diameter.Success.Body()
	})
	return f
}

// Notifications returns the Re-Auth-Requests and the Abort-Session-Request that have come for a call.
func (f *ApplicationFunction) Notifications(call diameter.SessionID) []diameter.Message {
	f.state.Lock()
	defer f.state.Unlock()
	return slices.Clone(f.notifications[call])
}

// MediaComponent describes RTP between a UE and a remote port, and its RTCP on the next ports (TS 29.214).
func MediaComponent(number, mediaType uint32, rate mobile.Bitrate, ue netip.Addr, remote netip.AddrPort) diameter.AVPs {
	b := new(diameter.Builder)
	return b.Group(avp.MediaComponentDescription, func() {
		b.Uint32(avp.MediaComponentNumber, number)
		for rtcp := range uint16(2) {
			near := fmt.Sprint(ue, " ", UEPort+rtcp)
			far := fmt.Sprint(remote.Addr(), " ", remote.Port()+rtcp)
			b.Group(avp.MediaSubComponent, func() {
				b.Uint32(avp.FlowNumber, uint32(1+rtcp))
				b.Text(avp.FlowDescription, "permit out 17 from "+far+" to "+near)
				b.Text(avp.FlowDescription, "permit in 17 from "+near+" to "+far)
				b.Uint32(avp.FlowUsage, uint32(rtcp))
			})
		}
		b.Uint32(avp.MediaType, mediaType)
		b.Uint32(avp.MaxRequestedBandwidthUL, uint32(rate))
		b.Uint32(avp.MaxRequestedBandwidthDL, uint32(rate))
	}).AVPs()
}

// Call opens or changes a session for a UE, which it names by its address alone.
func (f *ApplicationFunction) Call(
	ctx context.Context, call diameter.SessionID, ue netip.Addr, service ...diameter.AVPs,
) (diameter.Message, error) {
	b := new(diameter.Builder)
	b.Bytes(avp.FramedIPAddress, ue.AsSlice()...)
	b.Raw(slices.Concat(service...))
	return f.Ask(ctx, diameter.Authorization, call, b.AVPs())
}

// HangUp ends a session.
func (f *ApplicationFunction) HangUp(ctx context.Context, call diameter.SessionID) error {
	body := new(diameter.Builder).Uint32(avp.TerminationCause, uint32(diameter.Logout)).AVPs()
	return Succeeded(f.Ask(ctx, diameter.SessionTermination, call, body))
}
