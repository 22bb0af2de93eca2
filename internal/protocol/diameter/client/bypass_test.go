package client

import (
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

func redirect(usage diameter.RedirectUsage, servers ...diameter.Host) diameter.AVPs {
	b := new(diameter.Builder).Result(diameter.RedirectIndication)
	for _, server := range servers {
		b.Redirect(server, usage, time.Minute)
	}
	return b.AVPs()
}

// redirectedSession returns a harness whose open session the agent "dra" has redirected to "pcrf".
func redirectedSession(t *testing.T, usage diameter.RedirectUsage) *harness {
	h := newHarness(t, diameter.Gx, "dra")
	h.send(diameter.Initial)
	h.answer(h.expectOne("dra I0"), redirect(usage, "pcrf"))

	redirected := h.expectOne("pcrf I0")
	equal(t, "Destination-Host", redirected.AVPs().Host(avp.DestinationHost), "pcrf")
	h.answer(redirected, success)
	return h
}

func TestUpdatesBypassTheAgentWhileTheRedirectLasts(t *testing.T) {
	h := redirectedSession(t, diameter.AllSession)
	h.send(diameter.Update)
	h.answer(h.expectOne("pcrf U1"), success)

	h.sendRequest(Request{Type: diameter.Update, UpdatesBinding: true})
	h.answer(h.expectOne("dra U2"), redirect(diameter.AllSession, "pcrf"))
	h.answer(h.expectOne("pcrf U2"), success)

	h.wait(time.Minute)
	h.send(diameter.Update)
	h.expect("dra U3")
}

func TestARedirectThatIsNotCachedStillServesWhileTheAgentIsDown(t *testing.T) {
	h := redirectedSession(t, diameter.DontCache)
	h.send(diameter.Update)
	h.answer(h.expectOne("dra U1"), redirect(diameter.DontCache, "pcrf"))
	h.answer(h.expectOne("pcrf U1"), success)

	h.down["dra"] = true
	h.send(diameter.Update)
	h.expect("pcrf U2")
}

func TestATerminationGoesToTheAgentFirst(t *testing.T) {
	h := redirectedSession(t, diameter.AllSession)
	h.close(Request{})
	h.answer(h.expectOne("dra T1"), redirect(diameter.AllSession, "pcrf"))
	h.answer(h.expectOne("pcrf T1"), success)
	h.expectFinished()
}

func TestATerminationMayGoToAgentAndServerAtOnce(t *testing.T) {
	h := redirectedSession(t, diameter.AllSession)
	h.handling.ParallelTermination = true
	h.close(Request{})

	sent := h.expect("dra T1", "pcrf T1")
	equal(t, "Destination-Host for the agent", sent[0].AVPs().Host(avp.DestinationHost), "dra")
	h.answer(sent[0], redirect(diameter.AllSession, "pcrf"))
	h.answer(sent[1], success)
	h.expectFinished()
}

func TestAnAgentThatWasDownGetsItsTerminationLater(t *testing.T) {
	h := redirectedSession(t, diameter.AllSession)
	h.down["dra"] = true
	h.close(Request{})
	h.answer(h.expectOne("pcrf T1"), success)

	h.down["dra"] = false
	h.answer(h.expectAfter(50*time.Millisecond, "dra T1")[0], success)
	h.expectFinished()
}

func TestARedirectsUsageDecidesWhichNewSessionsSkipTheAgent(t *testing.T) {
	for usage, want := range map[diameter.RedirectUsage][]string{
		diameter.AllSession:     {"dra I0", "dra I0", "dra I0"},
		diameter.AllUser:        {"pcrf I0", "dra I0", "dra I0"},
		diameter.AllApplication: {"pcrf I0", "pcrf I0", "dra I0"},
		diameter.AllRealm:       {"pcrf I0", "pcrf I0", "pcrf I0"},
	} {
		h := redirectedSession(t, usage)
		open := func(application diameter.Application, body diameter.AVPs) {
			h.do(func(step *shard.Step) {
				session := h.client.New(step, application, []diameter.Host{"dra"}, 8)
				h.client.Send(step, &session, Request{Type: diameter.Initial, Body: body})
			})
		}
		open(diameter.Gx, subscriber().AVPs())
		open(diameter.Gx, nil)
		open(diameter.Gxx, nil)
		h.expect(want...)
	}
}

func TestARedirectIsFollowedToTheFirstServerThatCanBeReached(t *testing.T) {
	for name, test := range map[string]struct {
		servers []diameter.Host
		want    []string
	}{
		"the second is up": {[]diameter.Host{"down", "up", "other"}, []string{"up I0"}},
		"none is up":       {[]diameter.Host{"down"}, nil},
		"ourselves":        {[]diameter.Host{"pgw"}, nil},
		"not a host":       {[]diameter.Host{"built in"}, nil},
		"no server":        {nil, nil},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t, diameter.Gx, "dra")
			h.down["down"] = true
			h.send(diameter.Initial)
			h.answer(h.expectOne("dra I0"), redirect(diameter.AllSession, test.servers...))
			h.expect(test.want...)
		})
	}
}

func TestARequestIsNotRedirectedTwiceInARow(t *testing.T) {
	h := newHarness(t, diameter.Gx, "dra")
	h.send(diameter.Initial)
	h.answer(h.expectOne("dra I0"), redirect(diameter.AllSession, "one"))
	h.answer(h.expectOne("one I0"), redirect(diameter.AllSession, "two"))
	h.expectAfter(50*time.Millisecond, "dra I0 T")
}

func TestAProxyAgentSeesAsMuchAsItsModeSays(t *testing.T) {
	namingServer := new(diameter.Builder).Result(diameter.Success).Redirect("pcrf", diameter.AllSession, time.Hour)
	for name, test := range map[string]struct {
		mode   diameter.AgentMode
		answer diameter.AVPs
		update string
	}{
		"proxy":                  {diameter.Proxies, namingServer.AVPs(), "dra U1"},
		"first and last":         {diameter.ProxiesFirstAndLast, success, "pcrf U1"},
		"learnt: proxy":          {"", success, "dra U1"},
		"learnt: first and last": {"", namingServer.AVPs(), "pcrf U1"},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t, diameter.Gx, "dra")
			h.handling = diameter.AgentHandling{Mode: test.mode, ParallelTermination: true}
			h.send(diameter.Initial)
			h.answerFrom("pcrf", h.expectOne("dra I0"), test.answer)
			h.send(diameter.Update)
			h.answer(h.expectOne(test.update), success)
			h.close(Request{})
			h.answer(h.expectOne("dra T2"), success)
			h.expectFinished()
		})
	}
}
