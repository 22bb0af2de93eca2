package node

import (
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

func TestABadRequestGetsItsErrorAndTheLinkStays(t *testing.T) {
	peer := connect(t, start(t, "a.test", nil, Peer{Host: "b.test"}))
	unknown := func(mandatory bool) *diameter.Builder {
		return ccr().Uint32(&avp.Definition{Key: avp.NewKey(263, 9), Mandatory: mandatory}, 0)
	}
	overrun := ccr().Message()
	overrun[len(overrun)-5] = 200
	reAuth := request(diameter.ReAuth, diameter.Gy).Text(avp.SessionID, "s").Message()
	withErrorBit := ccr().Message()
	withErrorBit.SetFlags(diameter.IsRequest | diameter.IsError)

	for name, test := range map[string]struct {
		request diameter.Message
		want    diameter.Result
	}{
		"unknown AVP":           {unknown(false).Message(), diameter.Success},
		"unknown mandatory AVP": {unknown(true).Message(), diameter.AVPUnsupported},
		"overrun":               {overrun, diameter.InvalidAVPLength},
		"no session":            {request(diameter.CreditControl, diameter.Gy).Message(), diameter.MissingAVP},
		"unknown session":       {reAuth, diameter.UnknownSession},
		"the E bit":             {withErrorBit, diameter.InvalidHeaderBits},
		"a command of Rx":       {request(diameter.Authorization, diameter.Gy).Message(), diameter.CommandUnsupported},
		"capabilities again":    {request(diameter.CapabilitiesExchange, 0).Message(), diameter.Success},
		"unknown command":       {request(999, diameter.Gy).Message(), diameter.CommandUnsupported},
		"unknown application":   {request(diameter.CreditControl, 999).Message(), diameter.ApplicationUnsupported},
		"for another host":      {ccr().Text(avp.DestinationHost, "c.test").Message(), diameter.UnableToDeliver},
		"watchdog":              {request(diameter.DeviceWatchdog, 0).Message(), diameter.Success},
	} {
		answer := peer.ask(test.request)
		equal(t, name+": result", answer.Result(), test.want)
		equal(t, name+": E bit", answer.Header().Flags&diameter.IsError != 0, test.want.IsProtocolError())
	}
}

func TestWhatEndsALink(t *testing.T) {
	n := start(t, "a.test", func(c *Config) { c.Timeout = 200 * time.Millisecond }, Peer{Host: "b.test"})
	header := func(version, size byte) []byte {
		return append([]byte{version, size, 0, 20}, ccr().Message()[4:diameter.HeaderSize]...)
	}

	for name, test := range map[string]struct {
		bytes []byte
		want  diameter.Result
	}{
		"too long":       {header(1, 1), diameter.InvalidMessageLength},
		"other version":  {header(2, 0), diameter.UnsupportedVersion},
		"never finished": {ccr().Message()[:30], noAnswer},
		"disconnect":     {request(diameter.DisconnectPeer, 0).Message(), diameter.Success},
	} {
		peer := connect(t, n)
		equal(t, name+": result", resultOf(peer.ask(test.bytes)), test.want)
		equal(t, name+": closed", peer.next() == nil, true)
	}
	equal(t, "a silent connection is closed unanswered", dial(t, n).next() == nil, true)
}

func TestTheWatchdogFailsTheRequestsOfASilentPeer(t *testing.T) {
	n := start(t, "a.test", func(c *Config) { c.Watchdog = 100 * time.Millisecond }, Peer{Host: "b.test"})
	peer := connect(t, n)
	for range 3 { // one that answers stays
		probe := peer.next()
		equal(t, "command", probe.Header().Command, diameter.DeviceWatchdog)
		peer.answer(probe, diameter.Success)
	}

	equal(t, "result", n.ask("b.test"), noAnswer)
	equal(t, "up", n.isUp("b.test"), false)
}

func TestAnswersAreMatchedInAnyOrder(t *testing.T) {
	n := start(t, "a.test", nil, Peer{Host: "b.test"})
	peer := connect(t, n)
	n.Send('t', "b.test", ccr().Message())
	n.Send('t', "b.test", ccr().Message())
	first := peer.next()
	second := peer.next()
	equal(t, "unanswered", n.Peers()[0].Unanswered, 2)

	peer.answer(second, 5000)
	peer.answer(second, 5001)
	peer.answer(first, 5002)
	equal(t, "first result", <-n.results, 5000)
	equal(t, "second result", <-n.results, 5002)
}

func TestAPendingRequestKeepsItsSlotWhileOthersComeAndGo(t *testing.T) {
	table := pendingTable{lastHopByHop: 1<<32 - 10} // so that the identifiers wrap
	message := ccr().Message()
	take := func(hopByHop uint32, command diameter.Command) bool {
		_, found := table.take(diameter.Header{Command: command, HopByHop: hopByHop})
		return found
	}

	var kept []uint32
	for i := range 3000 {
		id := table.add(pendingRequest{request: message, sentAt: time.Duration(i)})
		if i%10 == 0 {
			kept = append(kept, id)
			continue
		}
		equal(t, "taken by another command", take(id, diameter.ReAuth), false)
		equal(t, "taken by another identifier", take(id+1<<20, diameter.CreditControl), false)
		equal(t, "taken", take(id, diameter.CreditControl), true)
	}

	table.removeSentBefore(1000)
	for i, id := range kept {
		equal(t, "kept", take(id, diameter.CreditControl), i >= 100)
	}
	equal(t, "count", table.count, 0)
}

// FuzzStream sends any bytes after the capabilities exchange. The node must then still take a new connection.
func FuzzStream(f *testing.F) {
	f.Add([]byte(slices.Concat(ccr().Message(), request(diameter.DeviceWatchdog, 0).Message())))
	n := start(f, "a.test", nil, Peer{Host: "b.test"})
	f.Fuzz(func(t *testing.T, stream []byte) {
		peer := connect(t, n)
		_, _ = peer.Write(stream)
		_ = peer.Conn.(*net.TCPConn).CloseWrite()
		_, _ = io.Copy(io.Discard, peer)
	})
}
