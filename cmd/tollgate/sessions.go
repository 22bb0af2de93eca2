package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
)

const whom = "IMSI|MSISDN|ADDRESS|ID"

var summaryRows = listing(func(s api.Summary) []string {
	return tabular.Row(s.ID, cmp.Or(s.IMSI, none), cmp.Or(s.MSISDN, none), s.APN, addressesOf(s), s.State, s.Roaming, clock(s.Started), s.Up, s.Down)
}, "ID", "IMSI", "MSISDN", "APN", "ADDRESS", "STATE", "ROAMING", "STARTED", "UP", "DOWN")

func addressesOf(s api.Summary) string { return strings.Trim(s.Address+","+s.Prefix, ",") }

func sessionsCommand() *cobra.Command {
	show := asking("show "+whom, "Show the rules, quotas and messages of the sessions found", cobra.ExactArgs(1), func(ctx context.Context, client *api.Client, args []string) ([]api.Session, error) {
		return eachFound[api.Session](ctx, client, http.MethodGet, args[0], true)
	}, func(sessions []api.Session) (rows [][]string) {
		for _, s := range sessions {
			rows = slices.Concat(rows, sessionRows(s), messageRows(s.Messages))
		}
		return rows
	})
	var all bool
	end := asking("end "+whom, "End a subscriber's sessions, with their final reports", cobra.ExactArgs(1), func(ctx context.Context, client *api.Client, args []string) ([]api.Summary, error) {
		return eachFound[api.Summary](ctx, client, http.MethodDelete, args[0], all)
	}, summaryRows)
	end.Flags().BoolVar(&all, "all", false, "even if they are of several subscribers, who share the number")
	return parent("sessions", "List, show or end a gateway's sessions", searching("list ["+whom+"]", "List sessions", "/sessions", summaryRows), show, end)
}

// eachFound makes a request of each session that a search finds.
func eachFound[Result any](ctx context.Context, client *api.Client, method, search string, ofSeveral bool) (results []Result, err error) {
	if strings.TrimSpace(search) == "" {
		return nil, errors.New("give an IMSI, an MSISDN, an address or a session's id")
	}
	found, _, err := api.List[api.Summary](ctx, client, "/sessions", search, 0)
	switch {
	case err != nil:
		return nil, err
	case len(found) == 0:
		return nil, fmt.Errorf("%s has no session: tollgate explain IMSI may say why", search)
	case !ofSeveral && slices.ContainsFunc(found, func(s api.Summary) bool { return s.IMSI != found[0].IMSI }):
		return nil, fmt.Errorf("%s names the sessions of several subscribers: give an IMSI, or add --all", search)
	}
	for _, summary := range found {
		result, err := api.Call[Result](ctx, client, method, "/sessions/"+summary.ID, nil, nil)
		if err != nil {
			return nil, err
		}
		results = append(results, result)
	}
	return results, nil
}

// section is tables and sentences that stand apart from what follows.
func section(rows [][]string) [][]string { return append(rows, nil) }

func sentences(texts []string) (rows [][]string) {
	for _, text := range texts {
		rows = append(rows, []string{text})
	}
	if len(rows) == 0 {
		return nil
	}
	return section(rows)
}

func sessionRows(s api.Session) [][]string {
	facts := [][]string{
		{"session", s.ID + ", " + s.State + " since " + clock(s.Started)}, {"subscriber", strings.TrimSpace(fmt.Sprint(s.IMSI, " ", s.MSISDN)) + ", " + s.Roaming},
		{"APN", s.APN + ", " + addressesOf(s.Summary)}, {"S-GW", cmp.Or(s.ServingNode, none)}, {"PCRF", cmp.Or(s.PCRF, none)}, {"APN-AMBR", rates(s.AMBR)},
	}
	for _, b := range s.Bearers {
		facts = append(facts, tabular.Row(fmt.Sprint("bearer ", b.EBI), fmt.Sprintf("QCI %d, TEID %d, to %s", b.QCI, b.TEID, b.Peer)))
	}
	rules := listing(func(r api.Rule) []string {
		gate := map[bool]string{true: r.Gate, false: "not in force"}[r.InForce]
		return tabular.Row(r.Name, r.Precedence, gate, r.RatingGroup, r.Online, r.QCI, rates(r.Maximum), strings.Join(r.Filters, "; "))
	}, "RULE", "PRECEDENCE", "GATE", "GROUP", "ONLINE", "QCI", "MAXIMUM", "FILTERS")
	quotas := listing(func(q api.Quota) []string {
		return tabular.Row(q.RatingGroup, orNone(q.Service), q.State, orNone(q.Granted), orNone(q.Left), orNone(q.SecondsLeft), q.Used, q.Final, cmp.Or(q.Result, none), cmp.Or(q.OCS, none))
	}, "GROUP", "SERVICE", "CREDIT", "GRANTED", "LEFT", "SECONDS", "USED", "FINAL", "RESULT", "OCS")
	return slices.Concat(section(facts), sentences(s.Findings), section(rules(s.Rules)), section(quotas(s.Quotas)))
}

func messageRows(messages []api.Message) [][]string {
	if len(messages) == 0 {
		return nil
	}
	return section(listing(func(m api.Message) []string {
		return tabular.Row(m.Time.Local().Format(time.DateTime+".000"), m.From, m.To, m.Name, m.Outcome)
	}, "TIME", "FROM", "TO", "MESSAGE", "OUTCOME")(messages))
}

func explainCommand() *cobra.Command {
	var command *cobra.Command
	command = asking("explain IMSI", "Say why a subscriber is cut off, what quota is left, and which rule a flow meets", cobra.ExactArgs(1),
		func(ctx context.Context, client *api.Client, args []string) (api.Explanation, error) {
			path, err := subscriberPath(args[0], "explanation")
			query := url.Values{}
			for _, name := range []string{"remote", "port", "handset-port", "protocol", "direction"} {
				if flag := command.Flag(name); flag.Changed {
					query.Set(strings.ReplaceAll(name, "-", "_"), flag.Value.String())
				}
			}
			if err != nil || len(query) > 0 && !query.Has("remote") {
				return api.Explanation{}, cmp.Or(err, errors.New("give the flow's far end with --remote"))
			}
			return api.Get[api.Explanation](ctx, client, path, query)
		}, explanationRows)
	f := command.Flags()
	f.String("remote", "", "the far end's `address`, of a flow to be judged")
	f.Uint16("port", 443, "the far end's port")
	f.Uint16("handset-port", 49152, "the handset's port")
	f.String("protocol", "tcp", "tcp, udp, icmp or a number")
	f.String("direction", "up", "up or down")
	return command
}

func explanationRows(x api.Explanation) [][]string {
	const latest = 16
	var lead []string
	var rest [][]string
	for _, s := range x.Sessions {
		name := fmt.Sprintf("Session %s, on %s: ", s.ID, s.APN)
		if s.Flow != nil && s.Flow.Rule != "" {
			lead = append(lead, fmt.Sprintf("%sthe flow meets the rule %s. %s", name, s.Flow.Rule, s.Flow.Verdict))
		} else if s.Flow != nil {
			lead = append(lead, name+s.Flow.Verdict)
		}
		if len(s.Findings) == 0 {
			lead = append(lead, name+"nothing holds it up, and no packet has been dropped.")
		}
		for _, finding := range s.Findings {
			lead = append(lead, name+finding)
		}
		s.Findings = nil
		rest = append(rest, sessionRows(s)...)
	}
	return slices.Concat(sentences(append(lead, x.Findings...)), rest, messageRows(x.Messages[max(0, len(x.Messages)-latest):]))
}
