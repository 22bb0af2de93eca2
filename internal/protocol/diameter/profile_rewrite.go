package diameter

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// maxRewriteDepth bounds the levels of groups that Rewrite opens. A relayed message may nest deeper than ours do.
const maxRewriteDepth = 4 * MaxNesting

// Rewrite returns a message as the server is to get it. Omit holds for every message; the rest of the profile, for the
// requests of any application but the base protocol.
//
// It never writes to m, and returns m itself if nothing changes. What is malformed is passed on as it is.
func (p *Profile) Rewrite(m Message) Message {
	if p == nil || !p.rewrites() || len(m) < HeaderSize {
		return m
	}
	header := m.Header()
	r := rewriter{profile: p, isRequest: header.IsRequest() && header.Application != Base}
	if !r.changes(m.AVPs(), level{}) && !r.lacksAdded(m.AVPs()) {
		return m
	}

	const paddingRoom = 3
	r.out.buf = header.encode(len(m) + len(p.Add) + len(p.ServiceContextID) + paddingRoom)
	malformed := r.copyRun(m.AVPs(), level{})
	if r.isRequest {
		r.add()
	}
	r.out.Raw(malformed)

	if len(r.out.buf) > low24 { // the header could not state its length
		return m
	}
	return r.out.Message()
}

// rewrites reports whether the profile has anything to say about what is sent.
func (p *Profile) rewrites() bool {
	omits := len(p.Omit) > 0 || p.TimeWithoutOctets
	replaces := p.ServiceContextID != "" || len(p.SubscriptionIDs) > 0
	return omits || replaces || len(p.Add) > 0
}

// rewriter is the state of one call of Rewrite.
type rewriter struct {
	profile   *Profile
	isRequest bool // of an application
	out       Builder
}

// level is where a run lies in the message.
type level struct {
	depth       int
	omitsOctets bool
}

// inside returns the level of a group's members.
func (r *rewriter) inside(group AVP, at level) level {
	reportsTime := r.isRequest && group.Key == avp.UsedServiceUnit.Key && group.Data.Has(avp.CCTime)
	return level{depth: at.depth + 1, omitsOctets: reportsTime && r.profile.TimeWithoutOctets}
}

// changes reports whether copyRun would change a run.
func (r *rewriter) changes(run AVPs, at level) bool {
	previousRank := 0
	for one := range run.Each {
		switch {
		case r.omits(one, at), r.replacesContext(one):
			return true
		case r.selects(one):
			rank := r.rank(one)
			if rank < previousRank {
				return true
			}
			previousRank = rank
		case r.opens(one, at) && r.changes(one.Data, r.inside(one, at)):
			return true
		}
	}
	return false
}

// copyRun appends a run as it is to be sent, and returns what is left from the first malformed AVP on.
func (r *rewriter) copyRun(run AVPs, at level) (malformed AVPs) {
	rest := run
	hasSubscriptionIDs := false
	for one := range run.Each {
		rest = rest[len(one.Raw):]
		switch {
		case r.omits(one, at):
		case r.replacesContext(one):
			r.out.Text(avp.ServiceContextID, r.profile.ServiceContextID)
		case r.selects(one):
			if !hasSubscriptionIDs {
				r.copySubscriptionIDs(run)
			}
			hasSubscriptionIDs = true
		case r.opens(one, at) && r.changes(one.Data, r.inside(one, at)):
			r.copyGroup(one, at)
		default:
			r.out.Raw(one.Raw)
		}
	}
	return rest
}

// copyGroup keeps a group's own header, whose flags may be another node's.
func (r *rewriter) copyGroup(group AVP, at level) {
	start := len(r.out.buf)
	r.out.Raw(group.Raw[:headerSizeOf(group.Raw[avpFlagsOffset])])
	r.out.Raw(r.copyRun(group.Data, r.inside(group, at)))

	flagsAndLength := uint32(group.Raw[avpFlagsOffset])<<24 | uint32(len(r.out.buf)-start)
	binary.BigEndian.PutUint32(r.out.buf[start+avpFlagsOffset:], flagsAndLength)
}

// copySubscriptionIDs appends those of a run that the profile lists, in its order.
func (r *rewriter) copySubscriptionIDs(run AVPs) {
	for rank := range r.profile.SubscriptionIDs {
		for one := range run.Each {
			if r.selects(one) && r.rank(one) == rank {
				r.out.Raw(one.Raw)
			}
		}
	}
}

// add appends the profile's own AVPs, but for any that the request has already with the same value.
func (r *rewriter) add() {
	present := Message(r.out.buf).AVPs()
	for one := range r.profile.Add.Each {
		if !hasEqual(present, one) {
			r.out.Raw(one.Raw)
		}
	}
}

// lacksAdded reports whether add would change a run.
func (r *rewriter) lacksAdded(run AVPs) bool {
	if !r.isRequest {
		return false
	}
	for one := range r.profile.Add.Each {
		if !hasEqual(run, one) {
			return true
		}
	}
	return false
}

func hasEqual(run AVPs, wanted AVP) bool {
	for one := range run.Each {
		if one.Key == wanted.Key && bytes.Equal(one.Data, wanted.Data) {
			return true
		}
	}
	return false
}

func (r *rewriter) omits(one AVP, at level) bool {
	if at.omitsOctets && isOctets(one.Key) {
		return true
	}
	return slices.Contains(r.profile.Omit, one.Key)
}

func isOctets(key avp.Key) bool {
	return key == avp.CCTotalOctets.Key || key == avp.CCInputOctets.Key || key == avp.CCOutputOctets.Key
}

func (r *rewriter) replacesContext(one AVP) bool {
	wanted := r.profile.ServiceContextID
	isContext := r.isRequest && one.Key == avp.ServiceContextID.Key
	return isContext && wanted != "" && string(one.Data) != wanted
}

// selects reports whether an AVP is a Subscription-Id, and the profile chooses among those.
func (r *rewriter) selects(one AVP) bool {
	return r.isRequest && one.Key == avp.SubscriptionID.Key && len(r.profile.SubscriptionIDs) > 0
}

// rank returns a Subscription-Id's place in the profile's list, or -1.
func (r *rewriter) rank(subscriptionID AVP) int {
	kind, ok := subscriptionID.Data.Uint32(avp.SubscriptionIDType)
	if !ok {
		return -1
	}
	return slices.Index(r.profile.SubscriptionIDs, kind)
}

// opens reports whether an AVP is a group whose members may change. Failed-AVP and Proxy-Info give another node its
// own AVPs back (RFC 6733, 7.5 and 6.2).
func (r *rewriter) opens(one AVP, at level) bool {
	if at.depth == maxRewriteDepth || one.Key == avp.FailedAVP.Key || one.Key == avp.ProxyInfo.Key {
		return false
	}
	if definition := avp.Lookup(one.Key); definition != nil {
		return definition.Shape == avp.Grouped
	}
	return r.profile.Groups[one.Key]
}
