package admin

import (
	"cmp"
	"context"
	"net/http"
	"reflect"
	"strconv"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// reply is an operation's result.
type reply[Body any] struct{ Body Body }

// Paging is the parameters of every list.
type Paging struct {
	After string `query:"after" maxLength:"600" doc:"The next of the page before."`
	Limit int    `query:"limit" minimum:"1" maximum:"1000" default:"100"`
}

// Subscriber is the path parameter that names one.
type Subscriber struct {
	IMSI string `path:"imsi" pattern:"^[0-9]{6,15}$" patternDescription:"an IMSI of 6 to 15 digits"`
}

type search struct {
	Paging
	Query string `query:"q" maxLength:"64" doc:"An IMSI, an MSISDN or a handset's address. Left out: all."`
}

type sessionID struct {
	ID string `path:"id" maxLength:"16"`
}

func operation(id, method, path, summary string) huma.Operation {
	return huma.Operation{OperationID: id, Method: method, Path: api.Prefix + path, Summary: summary, MaxBodyBytes: 4096}
}

func add[Input, Body any](s *Server, op huma.Operation, handle func(context.Context, *Input) (Body, error)) {
	huma.Register(s.spec, op, func(ctx context.Context, input *Input) (*reply[Body], error) {
		body, err := handle(ctx, input)
		return &reply[Body]{body}, err
	})
}

func (s *Server) addOperations() {
	settings := huma.DefaultConfig("Tollgate admin API", "1")
	settings.OpenAPIPath, settings.DocsPath, settings.SchemasPath, settings.CreateHooks = api.Prefix+"/openapi", "", "", nil
	settings.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"token": {Type: "http", Scheme: "bearer", Description: "admin.token, if it is set."}}
	settings.Security = []map[string][]string{{}, {"token": {}}}
	// These are written as text only in a configuration.
	settings.Components.Schemas.RegisterTypeAlias(reflect.TypeFor[mobile.Octets](), reflect.TypeFor[uint64]())
	settings.Components.Schemas.RegisterTypeAlias(reflect.TypeFor[mobile.Bitrate](), reflect.TypeFor[uint64]())
	s.spec = humago.New(s.routes, settings)

	add(s, operation("getStatus", http.MethodGet, "/status", "The process at a glance"), func(ctx context.Context, _ *struct{}) (api.Status, error) { return s.process.Status(ctx), nil })
	add(s, operation("listPeers", http.MethodGet, "/peers", "The Diameter peers"), func(_ context.Context, in *Paging) (api.Page[api.Peer], error) { return pageOf(s.process.Peers(), *in) })
	add(s, operation("listNetworks", http.MethodGet, "/networks", "Usage by home network"), s.listNetworks)
	add(s, operation("listSessions", http.MethodGet, "/sessions", "Find sessions"), s.listSessions)
	add(s, operation("getSession", http.MethodGet, "/sessions/{id}", "One session"), s.getSession)
	add(s, operation("endSession", http.MethodDelete, "/sessions/{id}", "End a session, with its final reports"), s.endSession)
	add(s, operation("explain", http.MethodGet, "/subscribers/{imsi}/explanation", "Why a subscriber has service, or has not"), s.explain)
	add(s, operation("listBalances", http.MethodGet, "/subscribers/{imsi}/balances", "Its accounts at the built-in OCS"), s.listBalances)
	add(s, operation("topUp", http.MethodPost, "/subscribers/{imsi}/topups", "Add to one of them"), s.topUp)
	add(s, operation("listBindings", http.MethodGet, "/bindings", "A routing agent's bindings; the limit counts subscribers"), s.listBindings)
	s.addTrace()
}

// pageOf pages a list that the configuration bounds.
func pageOf[Item any](all []Item, p Paging) (page api.Page[Item], err error) {
	first, err := strconv.ParseUint(cmp.Or(p.After, "0"), 10, 31)
	if err != nil {
		return page, huma.Error400BadRequest("after is not the next of an earlier page")
	}
	if page.Items = append([]Item{}, all[min(int(first), len(all)):]...); len(page.Items) > p.Limit {
		page.Items, page.Next = page.Items[:p.Limit], strconv.Itoa(int(first)+p.Limit)
	}
	return page, nil
}

// role returns one of the active process's roles, or says why it cannot.
func role[Role any](s *Server, name string, pick func(*Roles) *Role) (*Role, error) {
	roles := s.process.Roles()
	if roles == nil {
		return nil, huma.Error503ServiceUnavailable("this process is starting or standing by: ask the active one")
	} else if pick(roles) == nil {
		return nil, huma.Error404NotFound("this process has no " + name)
	}
	return pick(roles), nil
}
