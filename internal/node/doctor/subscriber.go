package doctor

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/doctor/probe"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// Diagnose says what the servers have made of a probe, and names the key that cures each refusal.
func Diagnose(c *config.Config, result *probe.Result) Report {
	var r Report
	s := result.Subscriber
	if result.Attached {
		r.warn(
			"subscriber",
			fmt.Sprintf(
				"%s has a session on %s, which a second one could displace, so nothing was sent",
				s.IMSI,
				s.APN,
			),
			"run tollgate explain "+s.IMSI+" for that session's answers, or name a subscriber who is not attached",
		)
		return r
	}

	finding := fmt.Sprintf("%s on %s, over the running gateway's links", s.IMSI, s.APN)
	if result.Standalone {
		finding = fmt.Sprintf("%s on %s, with no gateway running; built-in servers start empty", s.IMSI, s.APN)
	}
	r.pass("subscriber", finding)

	for _, server := range result.Unreachable {
		r.checkUnreachable(c, server)
	}
	for _, exchange := range result.Exchanges {
		if len(exchange.Request) >= diameter.HeaderSize {
			r.checkExchange(diagnosis{Exchange: exchange, config: c, subscriber: s})
		}
	}
	for _, topic := range []string{"Gx", "Gy"} {
		if !slices.ContainsFunc(r, func(c Check) bool { return c.Topic == topic }) {
			r.fail(topic, "nothing was sent", "try again when the gateway is neither starting nor stopping")
		}
	}
	if result.NoOnlineRule && r.Err() == nil {
		r.warn("Gy", "no rule is charged online, so the gateway would not ask the OCS; rating group 1 stood in",
			"if this subscriber is prepaid, have the PCRF give its rules a Rating-Group and Online")
	}
	return r.withoutRepeats()
}

// withoutRepeats drops the checks of a request that was sent again, and came out the same.
func (r Report) withoutRepeats() Report {
	var kept Report
	for _, c := range r {
		if !slices.ContainsFunc(kept, func(k Check) bool { return k.Topic == c.Topic && k.Finding == c.Finding }) {
			kept = append(kept, c)
		}
	}
	return kept
}

func (r *Report) checkUnreachable(c *config.Config, u probe.Unreachable) {
	topic := u.Application.Name()
	name := string(u.Server)
	if u.Via != u.Server {
		name = fmt.Sprintf("%s, the agent for %s,", u.Via, u.Server)
	}
	if u.Connected {
		r.fail(topic, name+" is connected, but does not offer "+topic, "turn "+topic+" on for us at that peer")
		return
	}

	cure := "start it, open the firewall, or correct its address in diameter.peers"
	switch {
	case u.Trouble == "":
		cure = "if it is to connect to us, point it at diameter.listen; else give it an address in diameter.peers"
	case strings.Contains(u.Trouble, "result 3010"):
		cure = unknownPeerCure(c, u.Via)
	case strings.Contains(u.Trouble, "result 5010"), strings.Contains(u.Trouble, "none of our applications"):
		cure = "turn " + topic + " on for us at that peer"
	case strings.Contains(u.Trouble, "calls itself"):
		cure = "write the Origin-Host that it gives as its host in diameter.peers"
	}
	r.fail(topic, name+" is down: "+cmp.Or(u.Trouble, "it has not connected to us"), cure)
}

func unknownPeerCure(c *config.Config, peer diameter.Host) string {
	return fmt.Sprintf("add our node.host, %s, to its peers; if it admits them by address, set %s",
		c.Node.Host, profileKey(peer, "source_address"))
}

// diagnosis is an exchange, with what is needed to judge it.
type diagnosis struct {
	probe.Exchange
	config     *config.Config
	subscriber probe.Subscriber
}

func (d diagnosis) host() diameter.Host { return diameter.Host(d.Server) }

func (d diagnosis) application() diameter.Application { return d.Request.Header().Application }

func (d diagnosis) isTermination() bool {
	return diameter.RequestType(d.Request.AVPs().Uint32Or(avp.CCRequestType, 0)) == diameter.Termination
}

func (d diagnosis) requestName() string {
	if d.isTermination() {
		return "CCR-T"
	}
	return "CCR-I"
}

func (d diagnosis) serverName() string {
	if d.Preset == "" {
		return d.Server
	}
	return fmt.Sprintf("%s (preset %s)", d.host(), d.Preset)
}

func (r *Report) checkExchange(d diagnosis) {
	topic := d.application().Name()
	if d.LinkFailed {
		r.fail(topic, fmt.Sprintf("the link to %s ended with the %s out", d.serverName(), d.requestName()),
			"see its log; if it cannot read an AVP, name that in "+d.key("omit"))
		return
	}
	if len(d.Answer) < diameter.HeaderSize {
		r.fail(topic, fmt.Sprintf("%s has not answered the %s", d.serverName(), d.requestName()),
			fmt.Sprintf("if it takes longer than %s, set %s; if it drops a request with an AVP that it does not know, "+
				"set omit or preset there", d.Timeout, d.key("answer_timeout")))
		return
	}

	result := d.Answer.Result()
	verdict, cure := d.judge(result, d.Answer.AVPs())
	*r = append(*r, Check{
		Topic:   topic,
		Verdict: verdict,
		Finding: fmt.Sprintf("%s answers the %s with %s", d.serverName(), d.requestName(), result.Name()),
		Cure:    cure,
		Answer:  d.config.Diameter.Dictionary().Decode(d.Answer).String(),
	})

	if d.Waited > d.Timeout {
		waited := d.Waited.Round(100 * time.Millisecond)
		r.fail(topic, fmt.Sprintf("%s took %s, and the gateway waits for %s", d.serverName(), waited, d.Timeout),
			fmt.Sprintf("set %s to %s", d.key("answer_timeout"), (2*d.Waited).Round(time.Second)+time.Second))
	}
	if result.IsSuccess() && d.application() == diameter.Gy && !d.isTermination() {
		r.checkGrants(d)
	}
}

// checkGrants judges each rating group of a successful first answer.
func (r *Report) checkGrants(d diagnosis) {
	answer := d.Answer.AVPs()
	hasOutcome := answer.Has(avp.GrantedServiceUnit)
	for mscc := range answer.All(avp.MSCC) {
		result := mscc.Result(diameter.Success)
		hasOutcome = hasOutcome || mscc.Has(avp.GrantedServiceUnit) || !result.IsSuccess()
		if result.IsSuccess() {
			continue
		}

		verdict, cure := d.judge(result, answer)
		finding := fmt.Sprintf("rating group %d gets %s", mscc.Uint32Or(avp.RatingGroup, 0), result.Name())
		*r = append(*r, Check{Topic: "Gy", Verdict: verdict, Finding: finding, Cure: cure})
	}

	if !hasOutcome {
		r.warn("Gy", d.serverName()+" grants nothing, and refuses nothing",
			"if it grants only what is asked for, set "+d.key("requested"))
	}
}
