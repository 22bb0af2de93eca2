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

	state sync.Mutex
	heard map[diameter.SessionID][]diameter.Message
}

// NewApplicationFunction returns one that is not yet connected.
func NewApplicationFunction(host diameter.Host) *ApplicationFunction {
	f := &ApplicationFunction{heard: map[diameter.SessionID][]diameter.Message{}}
	f.Client = NewClient(host, diameter.Rx, func(m diameter.Message) diameter.AVPs {
		f.state.Lock()
		defer f.state.Unlock()
		f.heard[m.SessionID()] = append(f.heard[m.SessionID()], m)
		return diameter.Success.Body()
	})
	return f
}

// Heard returns the notices and the abort that have come for a call.
func (f *ApplicationFunction) Heard(call diameter.SessionID) []diameter.Message {
	f.state.Lock()
	defer f.state.Unlock()
	return slices.Clone(f.heard[call])
}

// Medium describes RTP between a handset and a remote port, and its RTCP on the next ports.
func Medium(number, mediaType uint32, rate mobile.Bitrate, handset netip.Addr, remote netip.AddrPort) diameter.AVPs {
	b := new(diameter.Builder)
	return b.Group(avp.MediaComponentDescription, func() {
		b.Uint32(avp.MediaComponentNumber, number)
		for rtcp := range uint16(2) {
			near, far := fmt.Sprint(handset, " ", HandsetPort+rtcp), fmt.Sprint(remote.Addr(), " ", remote.Port()+rtcp)
			b.Group(avp.MediaSubComponent, func() {
				b.Uint32(avp.FlowNumber, uint32(1+rtcp)).Text(avp.FlowDescription, "permit out 17 from "+far+" to "+near).
					Text(avp.FlowDescription, "permit in 17 from "+near+" to "+far).Uint32(avp.FlowUsage, uint32(rtcp))
			})
		}
		b.Uint32(avp.MediaType, mediaType).Uint32(avp.MaxRequestedBandwidthUL, uint32(rate)).Uint32(avp.MaxRequestedBandwidthDL, uint32(rate))
	}).AVPs()
}

// Call opens or changes a session for a handset, which it names by its address alone.
func (f *ApplicationFunction) Call(ctx context.Context, call diameter.SessionID, handset netip.Addr, service ...diameter.AVPs) (diameter.Message, error) {
	return f.Ask(ctx, diameter.Authorization, call, new(diameter.Builder).Bytes(avp.FramedIPAddress, handset.AsSlice()...).Raw(slices.Concat(service...)).AVPs())
}

// HangUp ends a session.
func (f *ApplicationFunction) HangUp(ctx context.Context, call diameter.SessionID) error {
	return Succeeded(f.Ask(ctx, diameter.SessionTermination, call, new(diameter.Builder).Uint32(avp.TerminationCause, uint32(diameter.Logout)).AVPs()))
}
