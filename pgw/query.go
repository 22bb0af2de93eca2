package pgw

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// ErrBadQuery is returned for a search that can name no session.
var ErrBadQuery = errors.New("give an IMSI, an MSISDN, a handset's address or a session's id")

func sessionID(key uint32) string { return fmt.Sprintf("s%08x", key) }

func parseSessionID(id string) (key uint32, ok bool) {
	number, err := strconv.ParseUint(strings.TrimPrefix(id, "s"), 16, 32)
	return uint32(number), err == nil && id == sessionID(uint32(number))
}

// look returns a session without waking it, or nil. It must not be changed.
func (m *machine) look(step *shard.Step, key uint32) *session {
	e := m.roster.entry(key)
	if e == nil || !e.asleep() {
		return m.roster.awake[key]
	}
	s := m.peek(step, e)
	s.kernel, _ = m.plane.Session(s.Slot)
	return s
}

// query is a search. Its hint rules most entries out without a look at their sessions.
type query struct {
	hint func(*machine, *entry) bool
	fits func(*session) bool
}

func (g *core) parseQuery(text string) (query, error) {
	text = strings.TrimSpace(text)
	byKey := func(key uint32) func(*machine, *entry) bool {
		return func(_ *machine, e *entry) bool { return e.key == key }
	}
	address, notAddress := netip.ParseAddr(strings.TrimSuffix(text, "/64"))
	digits := strings.NewReplacer("+", "", " ", "", "-", "").Replace(text)
	switch key, isID := parseSessionID(text); {
	case text == "":
		return query{func(*machine, *entry) bool { return true }, func(*session) bool { return true }}, nil
	case isID:
		return query{byKey(key), func(*session) bool { return true }}, nil
	case notAddress == nil:
		return query{byKey(g.plane.OwnerOf(address)), func(s *session) bool { return s.Connection.Address == address || s.Connection.Prefix.Contains(address) }}, nil
	case !mobile.Digits(digits, 1, 15):
		return query{}, ErrBadQuery
	}
	digest := uint32(digestOf(digits))
	return query{
		func(_ *machine, e *entry) bool { return e.number == digest || e.subscriber == digest },
		func(s *session) bool {
			return string(s.Connection.IMSI) == digits || string(s.Connection.MSISDN) == digits
		},
	}, nil
}

// Sessions returns a page of the sessions that a search finds, or of all. They come shard by shard, in the order of their ids.
func (g *Gateway) Sessions(search, after string, limit int) (page api.Page[api.Summary], err error) {
	q, err := g.parseQuery(search)
	last, resumes := parseSessionID(after)
	if err != nil || after != "" && !resumes {
		return page, cmp.Or(err, errors.New("after is not the next of an earlier page"))
	}
	for index := shardOfKey(last); index < shard.Count && len(page.Items) <= limit; index, last = index+1, 0 {
		g.machines.Do(index, func(m *machine, step *shard.Step) {
			var keys []uint32
			for i := range m.roster.entries {
				if e := &m.roster.entries[i]; e.key > last && q.hint(m, e) {
					keys = append(keys, e.key)
				}
			}
			slices.Sort(keys)
			for _, key := range keys {
				if len(page.Items) > limit {
					break
				} else if s := m.look(step, key); q.fits(s) {
					page.Items = append(page.Items, s.summary())
				}
			}
		})
	}
	if len(page.Items) > limit {
		page.Items, page.Next = page.Items[:limit], page.Items[limit-1].ID
	}
	return page, nil
}

// Session describes one session, and reports whether there is one with that id.
func (g *Gateway) Session(id string) (view api.Session, found bool) {
	if key, ok := parseSessionID(id); ok {
		g.machines.Do(shardOfKey(key), func(m *machine, step *shard.Step) {
			if s := m.look(step, key); s != nil {
				view, found = turn{m, s, step}.view(), true
			}
		})
	}
	return view, found
}

// End ends a session in good order, and reports whether there was one. Its final reports are stored when it returns.
func (g *Gateway) End(id string) (ended api.Summary, found bool) {
	if key, ok := parseSessionID(id); ok {
		g.withSession(key, func(t turn) {
			ended, found, t.doom = t.summary(), true, &byOperator
			t.advance()
		})
		g.journal.Flush()
	}
	return ended, found
}
