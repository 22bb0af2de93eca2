package charging

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Locate sets a connection's home network and roaming status from its IMSI and
// its serving network. It reports whether the subscriber is ours or a partner's.
func Locate(c *config.Config, connection *mobile.Connection) (known bool) {
	connection.Home, connection.Roaming = c.Whereabouts(connection.IMSI, connection.Access.Network)
	connection.GatewayNetwork = c.Node.PLMNs[0]
	return connection.Home != ""
}

// route is where a connection is charged. It is settled at set-up.
type route struct {
	Servers   []diameter.Host `cbor:"1,keyasint,omitzero"` // none: no online charging
	Home      []diameter.Host `cbor:"2,keyasint,omitzero"` // the OCS to name to the proxy
	Abroad    bool            `cbor:"3,keyasint,omitzero"`
	PerBearer bool            `cbor:"4,keyasint,omitzero"`
	Recorded  bool            `cbor:"5,keyasint,omitzero"` // all traffic goes in records, whatever its rule says
	Counted   bool            `cbor:"6,keyasint,omitzero"` // all traffic has a bucket, for the sake of RADIUS accounting
}

// Begin chooses where the connection is charged. Named is the OCS that came with its rules, if any.
func (s *Session) Begin(env Env, named []diameter.Host) {
	c, connection := env.Config, env.Connection
	_, partner := c.Home(connection.IMSI)
	s.Route.Recorded = connection.Emergency || connection.Roaming != mobile.AtHome
	s.Route.Counted = c.Gateway.APN(connection.APN).RADIUS.Accounts()
	switch {
	case connection.Emergency:
		s.Route = route{Recorded: true}
	case partner != nil && partner.Via == "proxy":
		// The proxy has the routes, so it is the one to judge the names.
		s.Route.Home = gy.HomeOCS(partner, connection.Characteristics, named, func(diameter.Host) bool { return true })
		s.Route.Servers, s.Route.PerBearer = c.Gateway.ProxyOCS, c.Gateway.Charging.FirstLeg == "bearer"
	default:
		s.Route.Servers = gy.HomeOCS(cmp.Or(partner, &config.Partner{OCS: c.Gateway.OCS}), connection.Characteristics, named, c.Diameter.Routable)
		s.Route.Abroad = slices.ContainsFunc(s.Route.Servers, func(server diameter.Host) bool {
			return server.Realm() != c.Node.Realm && !slices.Contains(c.Gateway.OCS, server)
		})
	}
}

// describe starts a request's body with the parameters that its OCS may have.
func (s *Session) describe(env Env, bearer Bearer) *diameter.Builder {
	connection := *env.Connection
	if bearer.EBI != 0 {
		connection.Bearer, connection.ChargingID, connection.QoS = bearer.EBI, bearer.ChargingID, mobile.QoS{Class: bearer.Class}
	}
	parameters := env.Config.Roaming.LocalParameters
	if s.Route.Abroad {
		parameters = env.Config.Roaming.AbroadParameters
		if _, partner := env.Config.Home(connection.IMSI); partner != nil {
			parameters = partner.Parameters
		}
	}
	b := diameter.NewBuilder(704)
	if gy.Describe(b, &connection); !config.AllParameters(parameters) {
		whole := b.AVPs()
		b = diameter.NewBuilder(640)
		gy.Reduce(b, whole, parameters)
	}
	tgpp.ChargingFunctions(b, s.Route.Home)
	return b.Time(avp.EventTimestamp, env.Step.Now)
}
