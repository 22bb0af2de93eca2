package admin

import (
	"context"
	"errors"
	"log/slog"

	"github.com/danielgtaylor/huma/v2"

	"github.com/tollgate-pgw/tollgate/charging/ocs"
	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func (s *Server) ocs() (*ocs.Server, error) {
	return role(s, "built-in OCS: ask your own", func(r *Roles) *ocs.Server { return r.OCS })
}

func refusal(err error) error {
	switch {
	case errors.Is(err, ocs.ErrUnknown):
		return huma.Error404NotFound(err.Error())
	case errors.Is(err, ocs.ErrNoRoom):
		return huma.Error409Conflict(err.Error())
	}
	return huma.Error503ServiceUnavailable(err.Error())
}

func (s *Server) listBalances(_ context.Context, in *struct {
	Subscriber
	Paging
}) (page api.Page[api.Balance], err error) {
	server, err := s.ocs()
	if err != nil {
		return page, err
	}
	balances, err := server.Balances(mobile.IMSI(in.IMSI))
	if err != nil {
		return page, refusal(err)
	}
	return pageOf(balances, in.Paging)
}

func (s *Server) topUp(ctx context.Context, in *struct {
	Subscriber
	Body api.TopUp
}) (balance api.Balance, err error) {
	server, err := s.ocs()
	if err != nil {
		return balance, err
	}
	if balance, err = server.TopUp(mobile.IMSI(in.IMSI), in.Body); err != nil {
		return balance, refusal(err)
	}
	s.logChange(ctx, "top-up", slog.String("imsi", in.IMSI), slog.Uint64("rating_group", uint64(in.Body.RatingGroup)), slog.Uint64("octets", uint64(in.Body.Octets)),
		slog.String("reference", in.Body.Reference), slog.Uint64("credit", uint64(balance.Credit)))
	return balance, nil
}
