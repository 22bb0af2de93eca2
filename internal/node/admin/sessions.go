package admin

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/pgw"
	"github.com/tollgate-pgw/tollgate/policy/dra"
)

func (s *Server) gateway() (*pgw.Gateway, error) {
	return role(s, "gateway", func(r *Roles) *pgw.Gateway { return r.Gateway })
}

func (s *Server) listNetworks(_ context.Context, in *Paging) (page api.Page[api.Network], err error) {
	gateway, err := s.gateway()
	if err != nil {
		return page, err
	}
	return pageOf(gateway.Networks(), *in)
}

func (s *Server) listSessions(_ context.Context, in *search) (page api.Page[api.Summary], err error) {
	gateway, err := s.gateway()
	if err != nil {
		return page, err
	}
	if page, err = gateway.Sessions(in.Query, in.After, in.Limit); err != nil {
		return page, huma.Error400BadRequest(err.Error())
	}
	page.Items = append([]api.Summary{}, page.Items...)
	return page, nil
}

func noSession() error { return huma.Error404NotFound("there is no such session: it may have ended") }

func (s *Server) getSession(_ context.Context, in *sessionID) (session api.Session, err error) {
	gateway, err := s.gateway()
	if err != nil {
		return session, err
	}
	if session, found := gateway.Session(in.ID); found {
		return session, nil
	}
	return session, noSession()
}

func (s *Server) endSession(ctx context.Context, in *sessionID) (ended api.Summary, err error) {
	gateway, err := s.gateway()
	if err != nil {
		return ended, err
	}
	ended, found := gateway.End(in.ID)
	if !found {
		return ended, noSession()
	}
	s.logChange(ctx, "session ended", slog.String("session", ended.ID), slog.String("imsi", string(ended.IMSI)))
	return ended, nil
}

type question struct {
	Subscriber
	Remote      string `query:"remote" maxLength:"64" doc:"The far end's address, of a flow to be judged. Left out: none is."`
	Port        uint16 `query:"port" default:"443" doc:"The far end's."`
	HandsetPort uint16 `query:"handset_port" default:"49152"`
	Protocol    string `query:"protocol" default:"tcp" maxLength:"8" doc:"tcp, udp, icmp or a number."`
	Direction   string `query:"direction" default:"up" enum:"up,down"`
}

func (q *question) probe() (*ebpf.Probe, error) {
	protocol, err := flow.ParseProtocol(strings.ToLower(q.Protocol))
	remote, notAddress := netip.ParseAddr(q.Remote)
	if err = cmp.Or(err, notAddress); err != nil {
		return nil, huma.Error400BadRequest("give the flow's far end as an IP address, and its protocol as tcp, udp, icmp or a number")
	}
	direction := map[string]flow.Directions{"up": flow.Uplink, "down": flow.Downlink}[q.Direction]
	return &ebpf.Probe{Direction: direction, Protocol: protocol, Remote: remote.Unmap(), RemotePort: q.Port, UEPort: q.HandsetPort}, nil
}

func (s *Server) explain(_ context.Context, in *question) (x api.Explanation, err error) {
	var probe *ebpf.Probe
	gateway, err := s.gateway()
	if err == nil && in.Remote != "" {
		probe, err = in.probe()
	}
	if err != nil {
		return x, err
	}
	return gateway.Explain(mobile.IMSI(in.IMSI), probe), nil
}

func (s *Server) listBindings(ctx context.Context, in *search) (page api.Page[api.Binding], err error) {
	agent, err := role(s, "routing agent", func(r *Roles) *dra.Agent { return r.Agent })
	if err != nil {
		return page, err
	}
	if page, err = agent.Bindings(ctx, in.Query, in.After, in.Limit); errors.Is(err, dra.ErrBadQuery) {
		return page, huma.Error400BadRequest(err.Error())
	} else if err != nil {
		return page, huma.Error503ServiceUnavailable(err.Error())
	}
	page.Items = append([]api.Binding{}, page.Items...)
	return page, nil
}
