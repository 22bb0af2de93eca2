package render

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

var noon = time.Date(2026, 1, 2, 12, 0, 0, 0, time.Local)

// text has a line for each row, with a bar between the cells.
func text(rows [][]string) string {
	var b strings.Builder
	for _, row := range rows {
		b.WriteString("\n" + strings.Join(row, "|"))
	}
	return b.String()
}

func expect(t *testing.T, rows [][]string, want string) {
	t.Helper()
	if got := text(rows); got != want {
		t.Errorf("got%s\nwant%s", got, want)
	}
}

func session() api.Session {
	return api.Session{
		Summary: api.Summary{
			ID: "1f", IMSI: "001010000000001", APN: "internet", Address: "10.45.0.7",
			State: "active", Roaming: "home", Started: noon,
		},
		AMBR:    api.Rates{Up: 500_000, Down: 1_500_000},
		Bearers: []api.Bearer{{EBI: 5, QCI: 9, TEID: 7, Peer: "sgw"}},
		Rules:   []api.Rule{{Name: "night", Precedence: 10, Gate: "open", Maximum: api.Rates{Down: 2e6}}},
		Quotas:  []api.Quota{{RatingGroup: 1, State: "blocked", Left: new(mobile.Octets(0)), Used: 1500}},
	}
}

func TestASessionInFull(t *testing.T) {
	s := session()
	s.Findings = []string{"It has no credit."}
	s.Messages = []api.Message{{Time: noon, From: "OCS", To: "PGW", Name: "CCA-U", Outcome: "4012"}}

	expect(t, Sessions([]api.Session{s}), `
session|1f, active since 2026-01-02 12:00:00
subscriber|001010000000001, home
APN|internet, 10.45.0.7
S-GW|-
PCRF|-
APN-AMBR|500kbps up, 1.5Mbps down
bearer 5|QCI 9, TEID 7, to sgw

It has no credit.

RULE|PRECEDENCE|GATE|GROUP|ONLINE|QCI|MAXIMUM|FILTERS
night|10|not in force|0|false|0|unlimited up, 2Mbps down|

GROUP|SERVICE|CREDIT|GRANTED|LEFT|SECONDS|USED|FINAL|RESULT|OCS
1|-|blocked|-|0|-|1500|false|-|-

TIME|FROM|TO|MESSAGE|OUTCOME
2026-01-02 12:00:00.000|OCS|PGW|CCA-U|4012
`)
}

func TestAnExplanationLeadsWithItsFindingsAndEndsWith16Messages(t *testing.T) {
	passing, blocked := session(), session()
	passing.Flow = &api.Flow{Rule: "night", Verdict: "It passes."}
	blocked.Flow = &api.Flow{Verdict: "No rule matches."}
	blocked.Findings = []string{"It has no credit."}
	x := api.Explanation{Findings: []string{"An attach was refused."}, Sessions: []api.Session{passing, blocked}}
	for i := range 20 {
		x.Messages = append(x.Messages, api.Message{Name: "m" + strconv.Itoa(i)})
	}

	rows := Explanation(x)
	expect(t, rows[:5], `
Session 1f, on internet: the flow meets the rule night. It passes.
Session 1f, on internet: nothing holds it up, and no packet has been dropped.
Session 1f, on internet: No rule matches.
Session 1f, on internet: It has no credit.
An attach was refused.`)
	if rest := text(rows[5:]); strings.Contains(rest, "|m3|") || !strings.Contains(rest, "|m4|") {
		t.Error(rest)
	}
}

func TestAStatusSaysWhatIsWrong(t *testing.T) {
	expect(t, Status(api.Status{
		Host: "pgw", Version: "v1", State: "active", Refusing: true, Peers: 2, PeersUp: 1,
		Sessions: map[string]int64{"gateway": 3, "dra": 4},
		Gateway:  &api.Totals{Up: 5, Down: 6, Dropped: 7, Attaches: 8, Refusals: 9},
		Cluster:  &api.Cluster{Member: "a", Trouble: "no etcd"},
	}), `
host|pgw
version|v1
state|active, but not ready; refusing new sessions, because the store is full or behind
started|-
peers|1 of 2 up
dra bindings|4
gateway sessions|3
attaches|8 accepted, 9 refused
octets|5 up, 6 down
dropped packets|7
member|a
active member|no etcd
standbys|-`)
}

func TestListsHaveACellUnderEachHeading(t *testing.T) {
	expect(t, Summaries([]api.Summary{session().Summary}), `
ID|IMSI|MSISDN|APN|ADDRESS|STATE|ROAMING|STARTED|UP|DOWN
1f|001010000000001|-|internet|10.45.0.7|active|home|2026-01-02 12:00:00|0|0`)

	expect(t, Peers([]api.Peer{{Host: "a", Up: true, Applications: []string{"Gx", "Gy"}}, {Host: "b", Trouble: "t"}}), `
PEER|ADDRESS|STATE|SINCE|APPLICATIONS|UNANSWERED|TROUBLE
a|-|up|-|Gx,Gy|0|
b|-|down|-|-|0|t`)

	expect(t, Bindings([]api.Binding{{Subscriber: "s", Binding: 1, PCRF: "p", Application: "Gx", Client: "c"}}), `
SUBSCRIBER|BINDING|PCRF|INTERFACE|APN|ADDRESSES|CLIENT
s|1|p|Gx|-|-|c`)

	expect(t, Balance(api.Balance{RatingGroup: 1, Credit: 10, Used: 3, Left: 7, Reserved: 2}), `
GROUP|CREDIT|USED|LEFT|OF WHICH RESERVED
1|10|3|7|2`)
}
