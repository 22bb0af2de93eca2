package client

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// Settlement is the end of a billable request: the client will not send it again.
type Settlement struct {
	Session     diameter.SessionID
	Application diameter.Application
	Server      diameter.Host // to which it last went
	Request     *Request

	Result diameter.Result // zero if no server has answered
	Answer diameter.AVPs   // valid only until Client.Settled returns
	// InDoubt means that a server may or may not have acted on the request. It is never set with a success.
	InDoubt bool
}
