package node

import (
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// How long a process that is stopping waits for an answer.
const (
	repeatableWait = 3 * time.Second  // if the next process can repeat the request without harm
	reportWait     = 10 * time.Second // if the OCS might debit a copy; its own Tx timer counts if that is longer
	maxReportWait  = 30 * time.Second
)

// BeginStop has the roles' clients hold their requests and their timers from now on. Answers are still delivered.
func (n *Node) BeginStop() { n.stopping.Store(true) }

// Stopping reports whether BeginStop has been called.
func (n *Node) Stopping() bool { return n.stopping.Load() }

// AwaitsAnswers reports whether a process that has been stopping for so long still has answers to wait for, from
// peers or between its own roles.
func (n *Node) AwaitsAnswers(waited time.Duration) bool {
	if waited < repeatableWait && !n.local.isIdle() {
		return true
	}
	for _, p := range n.peers.Load().byHost {
		if l := p.link.Load(); l != nil && l.awaitsAnswers(waited) {
			return true
		}
	}
	return false
}

func (l *link) awaitsAnswers(waited time.Duration) bool {
	l.mu.Lock()
	defer l.mu.Unlock()

	for i := range l.pending.slots {
		slot := &l.pending.slots[i]
		if slot.inUse() && waited < l.node.stopWait(slot) {
			return true
		}
	}
	return false
}

// stopWait says how long a request is waited for. Those that are only relayed, and those of servers, are not.
func (n *Node) stopWait(pending *pendingRequest) time.Duration {
	header := pending.request.Header()
	ofClient := header.Command.FromClient() || header.Command == diameter.Accounting
	if pending.server == "" || !ofClient {
		return 0
	}
	profile := n.Profile(pending.server)
	if header.Application != diameter.Gy || profile.Duplicates == diameter.DuplicatesDetected {
		return repeatableWait
	}
	return min(max(reportWait, profile.AnswerTimeout), maxReportWait)
}
