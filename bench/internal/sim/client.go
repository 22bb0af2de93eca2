package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"sync"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// Client opens policy sessions. Its own connection is to a PCRF or a routing agent; it follows an agent's redirects
// over other connections.
type Client struct {
	*Peer
	// ParallelTermination has a termination go to an agent that redirects and to the PCRF at the same time.
	ParallelTermination bool

	answer func(diameter.Message) diameter.AVPs

	routing sync.Mutex // guards the maps
	links   map[diameter.Host]*Peer
	routes  map[diameter.SessionID]route
}

// route is what the answers so far have shown of the way to a session's PCRF.
type route struct {
	server     diameter.Host
	direct     bool
	redirected bool
}

// NewClient returns a client that gives servers' requests to answer.
func NewClient(
	host diameter.Host, application diameter.Application, answer func(diameter.Message) diameter.AVPs,
) *Client {
	c := &Client{
		Peer:   NewPeer(host, application),
		answer: answer,
		links:  map[diameter.Host]*Peer{},
		routes: map[diameter.SessionID]route{},
	}
	c.Handle(answer)
	return c
}

// Link adds a connection to a PCRF that an agent may name.
func (c *Client) Link(ctx context.Context, conn net.Conn) (io.Closer, error) {
	link := NewPeer(c.Host, c.Applications...)
	link.Handle(c.answer)
	_, err := link.ExchangeCapabilities(ctx, conn)
	c.routing.Lock()
	defer c.routing.Unlock()
	c.links[link.Remote.Host] = link
	return link, err
}

// NewSession returns a Session-Id.
func (c *Client) NewSession() diameter.SessionID {
	return diameter.SessionID(fmt.Sprintf("%s;1;%d", c.Host, c.serial.Add(1)))
}

// Ask sends a request of a session, and returns the PCRF's answer, or the agent's refusal.
func (c *Client) Ask(
	ctx context.Context, command diameter.Command, id diameter.SessionID, body diameter.AVPs,
) (diameter.Message, error) {
	c.routing.Lock()
	r := c.routes[id]
	links := maps.Clone(c.links)
	c.routing.Unlock()

	send := func(link *Peer, to diameter.Host) (diameter.Message, error) {
		if link == nil {
			return nil, fmt.Errorf("%s has no link to %s", c.Host, to)
		}
		return link.Exchange(ctx, c.request(command, id, to, body))
	}
	requestType := diameter.RequestType(body.Uint32Or(avp.CCRequestType, 0))
	last := command == diameter.SessionTermination || requestType == diameter.Termination
	switch {
	case last && r.redirected && c.ParallelTermination:
		acknowledged := make(chan error)
		go func() { acknowledged <- Succeeded(send(c.Peer, c.Remote.Host)) }()
		answer, err := send(links[r.server], r.server)
		return answer, errors.Join(err, <-acknowledged)
	case !last && r.direct:
		return send(links[r.server], r.server)
	}

	answer, err := send(c.Peer, r.server)
	if err != nil {
		return nil, err
	}
	named := answer.AVPs().Host(avp.RedirectHost)
	r = route{
		server:     cmp.Or(named, answer.Origin().Host),
		direct:     links[named] != nil,
		redirected: answer.Result() == diameter.RedirectIndication,
	}
	if r.redirected || answer.Result().IsSuccess() {
		c.routing.Lock()
		c.routes[id] = r
		c.routing.Unlock()
	}
	if r.redirected {
		return send(links[r.server], r.server)
	}
	return answer, nil
}

func (c *Client) request(
	command diameter.Command, id diameter.SessionID, to diameter.Host, body diameter.AVPs,
) diameter.Message {
	serial := c.serial.Add(1)
	header := diameter.Header{
		Flags:       diameter.IsRequest | diameter.IsProxiable,
		Command:     command,
		Application: c.Applications[0],
		HopByHop:    serial,
		EndToEnd:    serial,
	}
	return diameter.Begin(header, 512).
		Text(avp.SessionID, string(id)).
		Uint32(avp.AuthApplicationID, uint32(header.Application)).
		Origin(c.Identity).
		Destination(diameter.Identity{Host: to, Realm: c.Remote.Realm}).
		Raw(body).
		Message()
}

// Succeeded turns an answer that is not a success into an error.
func Succeeded(answer diameter.Message, err error) error {
	if err == nil && !answer.Result().IsSuccess() {
		return fmt.Errorf("%s answered with result %d", answer.Origin().Host, answer.Result())
	}
	return err
}
