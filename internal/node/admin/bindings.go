package admin

import (
	"context"
	"errors"

	"github.com/danielgtaylor/huma/v2"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/policy/dra"
)

func (s *Server) listBindings(ctx context.Context, in *searchInput) (api.Page[api.Binding], error) {
	agent, err := s.agent()
	if err != nil {
		return api.Page[api.Binding]{}, err
	}

	page, err := agent.Bindings(ctx, in.Query, in.After, in.Limit)
	if errors.Is(err, dra.ErrBadQuery) {
		return page, huma.Error400BadRequest(err.Error())
	}
	if err != nil {
		return page, huma.Error503ServiceUnavailable(err.Error())
	}
	page.Items = nonNil(page.Items)
	return page, nil
}
