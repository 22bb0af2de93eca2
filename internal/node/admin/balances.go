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

type balancesInput struct {
	Subscriber
	Paging
}

func (s *Server) listBalances(_ context.Context, in *balancesInput) (api.Page[api.Balance], error) {
	server, err := s.ocs()
	if err != nil {
		return api.Page[api.Balance]{}, err
	}

	balances, err := server.Balances(mobile.IMSI(in.IMSI))
	if err != nil {
		return api.Page[api.Balance]{}, ocsProblem(err)
	}
	return pageOf(balances, in.Paging)
}

type topUpInput struct {
	Subscriber
	Body api.TopUp
}

func (s *Server) topUp(ctx context.Context, in *topUpInput) (api.Balance, error) {
	server, err := s.ocs()
	if err != nil {
		return api.Balance{}, err
	}

	balance, err := server.TopUp(mobile.IMSI(in.IMSI), in.Body)
	if err != nil {
		return api.Balance{}, ocsProblem(err)
	}
	s.logChange(ctx, "top-up",
		slog.String("imsi", in.IMSI),
		slog.Uint64("rating_group", uint64(in.Body.RatingGroup)),
		slog.Uint64("octets", uint64(in.Body.Octets)),
		slog.String("reference", in.Body.Reference),
		slog.Uint64("credit", uint64(balance.Credit)),
	)
	return balance, nil
}

// ocsProblem gives an error of the OCS its HTTP status.
func ocsProblem(err error) error {
	switch {
	case errors.Is(err, ocs.ErrUnknownSubscriber):
		return huma.Error404NotFound(err.Error())
	case errors.Is(err, ocs.ErrNoRoom):
		return huma.Error409Conflict(err.Error())
	default:
		return huma.Error503ServiceUnavailable(err.Error())
	}
}
