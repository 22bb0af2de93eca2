package node

import (
	"reflect"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

var (
	// standardProfile is that of a server of which nothing is known.
	standardProfile = new(diameter.Profile)
	// builtInProfile is that of the roles of this process.
	builtInProfile = &diameter.Profile{Duplicates: diameter.DuplicatesDetected}
)

// maxProductName bounds what is kept, and logged, of a peer's Product-Name.
const maxProductName = 128

// description is what is known of a peer from its entry and its last capabilities exchange. It is never changed.
type description struct {
	productName string
	relays      bool              // it advertises the relay application
	profile     *diameter.Profile // standardProfile if there is nothing to say
}

// Profile returns how a server differs from the specifications: as its own peer entry says, or else that of an agent
// through which it is reached.
func (n *Node) Profile(server diameter.Host) *diameter.Profile {
	if n.isLocal(server) {
		if server == n.proxy {
			return n.proxyProfile.Load()
		}
		return builtInProfile
	}
	p := n.peer(server)
	profile := p.profile()
	hasOwnLink := p != nil && p.link.Load() != nil
	if profile != standardProfile || hasOwnLink {
		return profile
	}

	// A request may go through any of the agents, so the one that allows the fewest copies counts.
	for _, agent := range n.agentsFor(server) {
		other := n.peer(agent).profile()
		if allowsFewerCopies(other, profile) {
			profile = other
		}
	}
	return profile
}

// allowsFewerCopies takes a peer without a profile to agree with any other.
func allowsFewerCopies(profile, than *diameter.Profile) bool {
	if than == standardProfile {
		return true
	}
	return profile.Duplicates == diameter.DuplicatesDebited && than.Duplicates != diameter.DuplicatesDebited
}

// profile returns the peer's own profile. The peer may be nil.
func (p *peer) profile() *diameter.Profile {
	if p == nil {
		return standardProfile
	}
	return p.description.Load().profile
}

// describe works out a peer's profile. The caller holds n.describing.
func (n *Node) describe(p *peer, productName string, relays bool) {
	next := &description{productName: productName, relays: relays, profile: standardProfile}
	if relays {
		productName = "" // which says nothing of the servers behind it
	}
	if p.Profile != nil {
		profile := p.Profile(productName)
		if profile != nil && !reflect.ValueOf(*profile).IsZero() {
			next.profile = profile
		}
	}

	previous := p.description.Swap(next)
	preset := next.profile.Preset
	if preset != "" && (previous == nil || previous.profile.Preset != preset) {
		n.log.Info("a preset applies to the Diameter peer",
			"peer", p.Host, "preset", preset, "product", next.productName)
	}
}

// SetProxy names the built-in server that asks a peer before it answers. Its clients, whose own Tx timer is given, then
// wait as long as the slowest peer's profile allows.
func (n *Node) SetProxy(name diameter.Host, tx time.Duration) {
	n.describing.Lock()
	defer n.describing.Unlock()

	n.proxy = name
	n.proxyTx = tx
	n.describeProxy()
}

// describeProxy follows a change of the peers' profiles. The caller holds n.describing.
func (n *Node) describeProxy() {
	profile := *builtInProfile
	for _, p := range n.peers.Load().byHost {
		if timeout := p.profile().AnswerTimeout; timeout > n.proxyTx {
			profile.AnswerTimeout = max(profile.AnswerTimeout, timeout)
		}
	}
	n.proxyProfile.Store(&profile)
}

// describePeer takes over what a peer has announced on this link, before any request can find the link.
func (l *link) describePeer(announcer *peer) {
	n := l.node
	n.describing.Lock()
	defer n.describing.Unlock()

	if p := n.peer(announcer.Host); p != nil { // a reload may have changed its entry meanwhile
		n.describe(p, l.productName, l.advertises(diameter.Relay))
		n.describeProxy()
	}
}

func omitsStateID(profile *diameter.Profile) bool {
	return slices.Contains(profile.Omit, avp.OriginStateID.Key)
}

// replyLink returns the link on which to answer a request. That is l itself, unless the request is from a server behind
// the peer that has a profile of its own.
func (l *link) replyLink(request diameter.Message) diameter.Link {
	if l.node.agent != nil || request.Header().Command.FromClient() {
		return l
	}
	origin := request.Origin().Host
	profile := l.node.peer(origin).profile()
	if origin == l.peer.Host || profile == standardProfile {
		return l
	}
	return profiledLink{link: l, server: profile}
}

// profiledLink is a link to an agent, as a way to one server.
type profiledLink struct {
	*link
	server *diameter.Profile
}

// Reply implements diameter.Link.
func (l profiledLink) Reply(answer diameter.Message) { l.link.Reply(l.server.Rewrite(answer)) }
