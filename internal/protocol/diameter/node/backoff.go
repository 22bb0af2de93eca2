package node

import (
	"cmp"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

const (
	// The pause between probes of a path that is backed off. The first may leave at once, and then it doubles.
	minProbePause = 250 * time.Millisecond
	maxProbePause = 4 * time.Second
	// detourProbePause is the pause while another agent leads to the same server, so that there is no hurry.
	detourProbePause = 10 * time.Second

	maxBackoffs     = 4096             // paths
	backoffLifetime = 10 * time.Minute // after a path's last failure
)

// path is one way to one server.
type path struct {
	target      diameter.Host // the Destination-Host, or else the server that was asked
	via         diameter.Host // the peer
	application diameter.Application
}

func pathOf(route diameter.Route, via *link) path {
	target := cmp.Or(route.DestinationHost, route.Server)
	return path{target: target, via: via.peer.Host, application: route.Application}
}

// routeOf reads the route of a request that is sent to a server.
func routeOf(server diameter.Host, request diameter.Message) diameter.Route {
	return diameter.Route{
		Server:          server,
		DestinationHost: request.AVPs().Host(avp.DestinationHost),
		Application:     request.Header().Application,
	}
}

// backoff is the state of a path that has brought only protocol errors and silence since its last answer.
type backoff struct {
	since    time.Time // its first failure
	failedAt time.Time // its latest
	probedAt time.Time
	pause    time.Duration // from one probe to the next
}

func (b backoff) isProbeDue(now time.Time) bool { return now.Sub(b.probedAt) >= b.pause }

// backoffTable holds the paths that are backed off. Nearly always it is empty, and then costs one atomic load.
type backoffTable struct {
	size  atomic.Int32
	mu    sync.Mutex
	paths map[path]backoff
}

func (t *backoffTable) isEmpty() bool { return t.size.Load() == 0 }

func (t *backoffTable) get(p path) (b backoff, backedOff bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	b, backedOff = t.paths[p]
	return b, backedOff
}

func (t *backoffTable) fail(p path, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()

	b, backedOff := t.paths[p]
	if !backedOff {
		if len(t.paths) >= maxBackoffs {
			return
		}
		b = backoff{since: now, probedAt: now}
	}
	if t.paths == nil {
		t.paths = map[path]backoff{}
	}
	b.failedAt = now
	t.paths[p] = b
	t.size.Store(int32(len(t.paths)))
}

// probe reports whether a path may take a request now, and if it is backed off counts that as its probe.
func (t *backoffTable) probe(p path, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()

	b, backedOff := t.paths[p]
	if !backedOff {
		return true
	}
	if !b.isProbeDue(now) {
		return false
	}
	b.probedAt = now
	b.pause = min(max(2*b.pause, minProbePause), maxProbePause)
	t.paths[p] = b
	return true
}

func (t *backoffTable) clear(p path) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.paths, p)
	t.size.Store(int32(len(t.paths)))
}

func (t *backoffTable) clearFunc(clears func(path, backoff) bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.paths, clears)
	t.size.Store(int32(len(t.paths)))
}

// noteAnswer backs a path off after a protocol error (RFC 6733, 7.1.3). Any other answer ends that.
func (l *link) noteAnswer(pending *pendingRequest, answer diameter.Message) {
	backoffs := &l.node.backoffs
	result := answer.AVPs().Result(diameter.UnableToComply)
	switch {
	case result.IsProtocolError() && result != diameter.RedirectIndication:
		backoffs.fail(pathOf(routeOf(pending.server, pending.request), l), time.Now())
	case !backoffs.isEmpty():
		backoffs.clear(pathOf(routeOf(pending.server, pending.request), l))
	}
}

// TimedOut backs off the path of a request that left so long ago and has had no answer.
func (n *Node) TimedOut(route diameter.Route, waited time.Duration) {
	now := time.Now()
	if l := n.bestLink(route, now.Add(-waited)); l != nil {
		n.backoffs.fail(pathOf(route, l), now)
	}
}

// Admit reports whether a request that can wait may leave now: over a path that is not backed off, or as a probe.
func (n *Node) Admit(route diameter.Route) bool {
	if n.backoffs.isEmpty() {
		return true
	}
	now := time.Now()
	l := n.bestLink(route, now)
	return l == nil || n.backoffs.probe(pathOf(route, l), now)
}

// isAvoided reports whether new sessions had better go to another server.
func (n *Node) isAvoided(server diameter.Host, application diameter.Application) bool {
	if n.backoffs.isEmpty() {
		return false
	}
	now := time.Now()
	route := diameter.Route{Server: server, Application: application}
	l := n.bestLink(route, now)
	if l == nil {
		return false
	}
	b, backedOff := n.backoffs.get(pathOf(route, l))
	return backedOff && !b.isProbeDue(now)
}

// bestLink returns the first link on a route that was not backed off at an instant, or else the one whose last failure
// is the oldest. It is nil if there is no link.
func (n *Node) bestLink(route diameter.Route, at time.Time) *link {
	if n.isLocal(route.Server) {
		return nil
	}
	var best *link
	var oldestFailure time.Time
	for l := range n.linksTo(route.Server, route.Application) {
		b, backedOff := n.backoffs.get(pathOf(route, l))
		if !backedOff || b.since.After(at) {
			return l
		}
		if best == nil || b.failedAt.Before(oldestFailure) {
			best, oldestFailure = l, b.failedAt
		}
	}
	return best
}

// chooseLink returns the link for a request to a server, or nil. It passes over the agents that are backed off, but
// now and then tries the first of them with a request that has no usage to lose.
func (n *Node) chooseLink(server diameter.Host, request diameter.Message) *link {
	header := request.Header()
	preferred := n.linkTo(server, header.Application)
	if preferred == nil || n.backoffs.isEmpty() {
		return preferred
	}

	now := time.Now()
	route := routeOf(server, request)
	chosen := n.bestLink(route, now)
	if chosen == nil {
		return nil
	}
	if chosen != preferred && mayProbe(request) {
		b, _ := n.backoffs.get(pathOf(route, preferred))
		if min(now.Sub(b.failedAt), now.Sub(b.probedAt)) >= detourProbePause {
			chosen = preferred
		}
	}
	n.backoffs.probe(pathOf(route, chosen), now) // it leaves in any case
	return chosen
}

func mayProbe(request diameter.Message) bool {
	header := request.Header()
	if header.Flags&diameter.IsRetransmitted != 0 {
		return false
	}
	isFirst := request.AVPs().Uint32Or(avp.CCRequestType, 0) == uint32(diameter.Initial)
	return isFirst || header.Application != diameter.Gy
}
