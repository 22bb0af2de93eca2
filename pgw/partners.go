package pgw

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// networkTally is what the subscribers of one home network have. A session's octets reach it at each of its turns.
type networkTally struct {
	sessions atomic.Int64
	charging.Counters
}

// tallyOf is bounded by the configuration, since a stranger's home network is "".
func (g *core) tallyOf(home mobile.PLMN) *networkTally {
	tally, known := g.tallies.Load(home)
	if !known {
		tally, _ = g.tallies.LoadOrStore(home, new(networkTally))
	}
	return tally.(*networkTally)
}

// Networks returns the usage of our own networks, of each partner, and of any other.
func (g *Gateway) Networks() (networks []api.Network) {
	c := g.Config()
	for _, partner := range c.Roaming.Partners {
		g.tallyOf(partner.PLMN)
	}
	for home, t := range g.tallies.Range {
		plmn, tally := home.(mobile.PLMN), t.(*networkTally)
		networks = append(networks, api.Network{
			PLMN: cmp.Or(plmn.String(), "other"), Own: slices.Contains(c.Node.PLMNs, plmn), Sessions: tally.sessions.Load(),
			Up: mobile.Octets(tally.Up.Load()), Down: mobile.Octets(tally.Down.Load()),
		})
	}
	slices.SortFunc(networks, func(a, b api.Network) int { return cmp.Compare(a.PLMN, b.PLMN) })
	return networks
}
