package diameter

import (
	"strconv"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Link is the connection on which a request came.
type Link interface {
	// Peer names the node at the other end.
	Peer() Host
	// Reply queues an answer. It never blocks, and drops the answer if the link is gone.
	Reply(answer Message)
}

// Request is a request from a peer. Its bytes are valid only until the
// handler returns; Caller outlives them.
type Request struct {
	Message
	Link Link
}

// Caller is all that is needed to answer a request later.
type Caller struct {
	link   Link
	header Header
	echo   AVPs // the Session-Id
	tail   AVPs
}

// Caller copies out what an answer must repeat.
func (r Request) Caller() Caller {
	avps, header := r.AVPs(), r.Header()
	tail := NewBuilder(40)
	if header.Command == CreditControl || header.Command == Authorization {
		tail.Uint32(avp.AuthApplicationID, uint32(header.Application))
	}
	for _, d := range [...]*avp.Definition{avp.CCRequestType, avp.CCRequestNumber, avp.AccountingRecordType, avp.AccountingRecordNumber} {
		if n, ok := avps.Uint32(d); ok {
			tail.Uint32(d, n)
		}
	}
	return Caller{r.Link, header, new(Builder).Bytes(avp.SessionID, avps.Find(avp.SessionID)...).AVPs(), tail.Copy(avps, avp.ProxyInfo).AVPs()}
}

// Answer builds the answer around a body, which holds the result.
func (c Caller) Answer(origin Identity, body AVPs) Message {
	header := c.header
	if header.Flags &= IsProxiable; body.Result(Success).IsProtocolError() {
		header.Flags |= IsError
	}
	size := len(c.echo) + len(c.tail) + len(body) + len(origin.Host) + len(origin.Realm) + 24
	return Begin(header, size).Raw(c.echo).Origin(origin).Raw(c.tail).Raw(body).Message()
}

// Reply builds the answer and queues it. A zero Caller, as after a restart, is not answered.
func (c Caller) Reply(origin Identity, body AVPs) {
	if c.link != nil {
		c.link.Reply(c.Answer(origin, body))
	}
}

// Body returns an answer's body that holds only a result.
func (r Result) Body() AVPs { return NewBuilder(12).Result(r).AVPs() }

// Server takes the requests of one application.
type Server interface {
	Serve(Request)
}

// Client takes what comes back on the sessions that one role has opened.
type Client interface {
	// Server takes the requests that a server sends on those sessions.
	Server
	Requester
}

// Requester has sent a request.
type Requester interface {
	// Answered delivers an answer, valid until it returns. A nil answer means
	// that the link failed: the request may or may not have arrived.
	Answered(request, answer Message)
}

// Owner says which role opened a session, and for which of its own records.
// It is written into the Session-Id, so that a message finds its shard with no table.
type Owner struct {
	Role byte   `cbor:"1,keyasint,omitzero"`
	Key  uint32 `cbor:"2,keyasint,omitzero"`
}

// NewSessionID returns a Session-Id in the form of RFC 6733, 8.8.
func NewSessionID(host Host, now mobile.Time, serial uint32, owner Owner) SessionID {
	b := append(make([]byte, 0, 96), host...)
	b = strconv.AppendInt(append(b, ';'), int64(now/1000), 10)
	b = strconv.AppendUint(append(b, ';'), uint64(serial), 10)
	return SessionID(strconv.AppendUint(append(b, ';', owner.Role), uint64(owner.Key), 16))
}

// Owner reads back what NewSessionID wrote. For another node's Session-Id it means nothing.
func (id SessionID) Owner() Owner {
	last := id[strings.LastIndexByte(string(id), ';')+1:]
	if len(last) < 2 {
		return Owner{}
	}
	key, _ := strconv.ParseUint(string(last[1:]), 16, 32)
	return Owner{Role: last[0], Key: uint32(key)}
}
