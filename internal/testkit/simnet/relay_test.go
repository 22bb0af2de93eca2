package simnet

import (
	"fmt"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// endpoint answers with success unless it is silent, and notes the results that it gets, with 0 for a failed link.
type endpoint struct {
	silent  bool
	served  int
	results []diameter.Result
}

func (e *endpoint) Serve(request diameter.Request) {
	e.served++
	if !e.silent {
		request.Caller().Reply(diameter.Identity{Host: "ocs"}, diameter.Success.Body())
	}
}

func (e *endpoint) Answered(_, answer diameter.Message) {
	var result diameter.Result
	if answer != nil {
		result = answer.Result()
	}
	e.results = append(e.results, result)
}

func TestWhatASenderLearnsOfEachFault(t *testing.T) {
	for name, test := range map[string]struct {
		relay RelayFaults
		loss  float64
		crash bool
		want  string // how many requests the server got, and the sender's results
	}{
		"none":          {want: "1 [2001]"},
		"loss":          {loss: 1, want: "0 [0]"},
		"crash":         {crash: true, want: "1 [3002]"},
		"busy":          {relay: RelayFaults{Busy: 1}, want: "0 [3004]"},
		"undeliverable": {relay: RelayFaults{Undeliverable: 1}, want: "0 [3002]"},
		"lost answer":   {relay: RelayFaults{LostAnswer: 1}, want: "1 [3002]"},
		"duplicate":     {relay: RelayFaults{Duplicate: 1, Reorder: 1}, want: "2 [2001]"},
	} {
		n := New(1)
		n.Faults = Faults{LinkFailures: true, Loss: test.loss, Repetition: 1}
		e := &endpoint{silent: test.crash}
		gateway := n.Add("pgw", func(h *Host) { h.Client = e })
		server := n.Add("ocs", func(h *Host) { h.Server = e })
		n.AddRelay("relay", "ocs").Faults = test.relay

		header := diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl}
		gateway.Send('g', "relay", diameter.Begin(header, 0).Message())
		n.Run(time.Minute)
		server.Restart()
		n.Run(time.Minute)
		if got := fmt.Sprint(e.served, e.results); got != test.want {
			t.Errorf("%s: got %s, want %s", name, got, test.want)
		}
	}
}
