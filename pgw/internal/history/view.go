package history

import (
	"fmt"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
)

// maxShown is how many of the latest messages a view has.
const maxShown = 200

const ownName = "PGW"

var (
	peerNames = [...]string{noPeer: ownName, sgw: "S-GW", pcrf: "PCRF", ocs: "OCS", cdf: "CDF"}

	commandNames = map[diameter.Command]string{
		diameter.CreditControl: "CC",
		diameter.ReAuth:        "RA",
		diameter.AbortSession:  "AS",
		diameter.Accounting:    "AC",
	}
	requestTypeSuffixes = map[diameter.RequestType]string{
		diameter.Initial:     "-I",
		diameter.Update:      "-U",
		diameter.Termination: "-T",
	}
)

// OfSession returns the latest messages of the session with a key, oldest first.
func (l *Log) OfSession(key uint32) []api.Message {
	l.mu.Lock()
	defer l.mu.Unlock()

	return l.view(l.filter(func(e *event) bool { return e.key == key }))
}

// OfSubscriber returns the latest messages of a subscriber, oldest first: those of its present sessions, whose keys
// are given, of its past sessions, and of its refused requests. It also tells of its last release or refusal, if any.
func (l *Log) OfSubscriber(subscriber string, keys []uint32) (messages []api.Message, finding string) {
	l.mu.Lock()
	defer l.mu.Unlock()

	// A Diameter event has only a key, so the other events must say whose that is.
	digest := About(subscriber, 0).subscriber
	keys = slices.Clone(keys)
	for i := range l.events {
		e := &l.events[i]
		if e.subscriber == digest && e.key != 0 && !slices.Contains(keys, e.key) {
			keys = append(keys, e.key)
		}
	}

	events := l.filter(func(e *event) bool { return e.subscriber == digest || slices.Contains(keys, e.key) })
	return l.view(events), l.lastReleaseOrRefusal(events)
}

// filter returns the events that match, oldest first.
func (l *Log) filter(matches func(*event) bool) (found []event) {
	for i := range l.events {
		if e := &l.events[(l.oldest+i)%len(l.events)]; matches(e) {
			found = append(found, *e)
		}
	}
	return found
}

func (l *Log) view(events []event) (messages []api.Message) {
	for _, e := range events[max(0, len(events)-maxShown):] {
		message := l.describe(e)
		message.Diameter = l.messages.read(e.position, e.size)
		messages = append(messages, message)
	}
	return messages
}

func (l *Log) describe(e event) api.Message {
	m := api.Message{Time: e.at.UTC(), From: peerNames[e.peer], To: ownName}
	if e.direction == Sent {
		m.From, m.To = m.To, m.From
	}

	switch {
	case e.peer == noPeer:
		reason := l.reasons[e.outcome]
		m.Name = "session ended"
		m.Outcome = reason.Name
		m.Failed = !reason.Normal
	case e.peer == sgw:
		m.Name = gtp.Type(e.code).Name()
		if cause := gtp.Cause(e.outcome); cause != 0 {
			m.Outcome = cause.Name()
			m.Failed = cause >= gtp.ContextNotFound // the first of the rejections (TS 29.274, 8.4)
		}
	case e.isRequest:
		m.Name = e.diameterName("R")
	default:
		result := diameter.Result(e.outcome)
		m.Name = e.diameterName("A")
		m.Outcome = result.Name()
		m.Failed = !result.IsSuccess()
	}
	return m
}

// diameterName returns an abbreviation such as CCR-I, given the R or the A.
func (e event) diameterName(letter string) string {
	return commandNames[diameter.Command(e.code)] + letter + requestTypeSuffixes[diameter.RequestType(e.requestType)]
}

func (e event) isRefusedAttach() bool {
	return e.peer == sgw && e.key == 0 && gtp.Type(e.code) == gtp.CreateSessionResponse
}

func (l *Log) lastReleaseOrRefusal(events []event) string {
	for i, e := range slices.Backward(events) {
		if e.peer == noPeer {
			return l.explainRelease(e, events[:i])
		}
		if e.isRefusedAttach() {
			return fmt.Sprintf("Its last attach was refused at %s, with cause %s.",
				e.at.UTC().Format(time.RFC3339), gtp.Cause(e.outcome).Name())
		}
	}
	return ""
}

// explainRelease gives the reason for a release, and the session's last failure before it.
func (l *Log) explainRelease(release event, earlier []event) string {
	finding := fmt.Sprintf("Its last session ended at %s: %s.",
		release.at.UTC().Format(time.RFC3339), l.reasons[release.outcome].Explanation)

	for _, e := range slices.Backward(earlier) {
		if m := l.describe(e); e.key == release.key && m.Failed {
			return fmt.Sprintf("%s Before that, the %s had said %s (%s).", finding, m.From, m.Outcome, m.Name)
		}
	}
	return finding
}
