package simnet

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// Host is one process with its store. It is the client.Network of its roles.
type Host struct {
	Store   store.Memory
	Journal *shard.Journal
	// Boot sets these.
	Server diameter.Server
	Client diameter.Client
	Wake   func()
	// Steps counts the points at which the host could have crashed: before each commit and each action.
	Steps int
	// CrashAt is asked at each of them.
	CrashAt func(step int) bool

	net   *Net
	name  diameter.Host
	boot  func(*Host)
	boots int
}

// Add starts a host. Boot makes its roles from its store, now and after every crash.
func (n *Net) Add(name diameter.Host, boot func(*Host)) *Host {
	h := &Host{net: n, name: name, boot: boot, Wake: func() {}, CrashAt: func(int) bool { return false }}
	n.hosts = append(n.hosts, h)
	h.Restart()
	return h
}

// Restart loses all that is not in the store, and boots.
func (h *Host) Restart() {
	h.boots++
	h.Journal = shard.NewManualJournal(&h.Store, func() mobile.Time { return h.net.Now })
	h.boot(h)
}

// maybeCrash is one point at which the host could crash, and reports whether it has.
func (h *Host) maybeCrash() bool {
	h.Steps++
	crashed := h.CrashAt(h.Steps)
	if crashed {
		h.Restart()
	}
	return crashed
}

// work runs the timers that are due, commits, and runs the actions.
func (h *Host) work() {
	h.Wake()
	if h.Journal.IsEmpty() {
		return
	}
	if h.maybeCrash() {
		return
	}

	actions, _ := h.Journal.Commit() // memory does not fail
	for _, action := range actions {
		if h.maybeCrash() {
			return
		}
		action()
	}
}

// Keys counts the records of a table.
func (h *Host) Keys(table store.Table) (count int) {
	_ = h.Store.Scan([]byte{byte(table)}, func(_, _ []byte) error {
		count++
		return nil
	})
	return count
}

// Identity implements client.Network.
func (h *Host) Identity() diameter.Identity {
	return diameter.Identity{Host: h.name, Realm: h.name.Realm()}
}

// NextID implements client.Network.
func (h *Host) NextID() uint32 {
	h.net.lastID++
	return h.net.lastID
}

// Pick implements client.Network.
func (h *Host) Pick(servers []diameter.Host, _ diameter.Application, _ uint32) (diameter.Host, bool) {
	return cmp.Or(servers...), len(servers) > 0
}

// Destination implements client.Network.
func (h *Host) Destination(server diameter.Host, _ diameter.Application) (diameter.Identity, bool) {
	return diameter.Identity{Realm: server.Realm()}, server != ""
}

// SpeaksFor implements client.Network.
func (h *Host) SpeaksFor(peer, server diameter.Host) bool { return peer == server }

// AgentHandling implements client.Network.
func (h *Host) AgentHandling(diameter.Host) diameter.AgentHandling { return diameter.AgentHandling{} }

// CacheRedirect implements client.Network with a cache that drops every write.
func (h *Host) CacheRedirect(string, diameter.Host, time.Duration) {}

// CachedRedirect implements client.Network.
func (h *Host) CachedRedirect(iter.Seq[string]) diameter.Host { return "" }

// Send implements client.Network. A connection does not outlive either of its ends.
func (h *Host) Send(_ byte, server diameter.Host, request diameter.Message) {
	to := h.net.hosts[slices.IndexFunc(h.net.hosts, func(other *Host) bool { return other.name == server })]
	l := &link{from: h, to: to, boots: h.boots + to.boots, request: request}
	l.carry(h, to, request, func() {
		if request.Header().Command.FromClient() {
			to.Server.Serve(diameter.Request{Message: request, Link: l})
		} else {
			to.Client.Serve(diameter.Request{Message: request, Link: l})
		}
	})
}

// link is the connection that carries one request and its answer.
type link struct {
	from, to *Host
	boots    int // of both ends, when it was opened
	request  diameter.Message
}

func (l *link) carry(from, to *Host, m diameter.Message, arrive func()) {
	if from.net.Watch(from.name, to.name, m) {
		from.net.Post(from.name, to.name, func() {
			if l.boots == from.boots+to.boots {
				arrive()
			}
		})
	}
}

func (l *link) Peer() diameter.Host { return l.from.name }

func (l *link) Reply(answer diameter.Message) {
	l.carry(l.to, l.from, answer, func() { l.from.Client.Answered(l.request, answer) })
}

// ownProfile is that of Tollgate's own servers.
var ownProfile = &diameter.Profile{Duplicates: diameter.DuplicatesDetected}

// Profile implements client.Network.
func (h *Host) Profile(server diameter.Host) *diameter.Profile {
	return cmp.Or(h.net.Profiles[server], ownProfile)
}
