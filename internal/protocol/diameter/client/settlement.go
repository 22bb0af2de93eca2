package client

import (
	"cmp"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// Settlement is the end of a billable request: the client will not send it again.
// It is valid only until Client.Settled returns.
type Settlement struct {
	Session     diameter.SessionID
	Application diameter.Application
	Server      diameter.Host     // to which it last went
	Remote      diameter.Identity // who answers the session there, if known
	Request     *Request

	Result diameter.Result // zero if no server has answered
	Answer diameter.AVPs   // valid only until Client.Settled returns
	// InDoubt means that a server may or may not have acted on the request. It is never set with a success.
	InDoubt bool
}

// settle tells the role of a request's end, if the request is billable. The caller has filled in the outcome.
func (c *Client) settle(step *shard.Step, s *Session, r *Request, outcome Settlement) {
	if !r.Billable || c.Settled == nil {
		return
	}
	outcome.Session = s.ID
	outcome.Application = s.Application
	outcome.Server = cmp.Or(r.last.server, s.Server)
	outcome.Remote = s.Remote
	outcome.Request = r

	c.settlement = outcome
	c.Settled(step, &c.settlement)
	c.settlement = Settlement{}
}

func (c *Client) settleAnswered(
	step *shard.Step, s *Session, r *Request, answer diameter.Message, result diameter.Result,
) {
	inDoubt := !result.IsSuccess() && r.InDoubt()
	c.settle(step, s, r, Settlement{Result: result, Answer: answer.AVPs(), InDoubt: inDoubt})
}
