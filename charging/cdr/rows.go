package cdr

import (
	"cmp"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
)

var causeNames = map[Cause]string{
	NormalRelease: "release", AbnormalRelease: "abnormal release", VolumeLimit: "volume limit", TimeLimit: "time limit",
	NodeChanged: "S-GW change", ManyChanges: "many changes", RATChanged: "RAT change", TimeZoneChanged: "time zone change", NetworkChanged: "PLMN change",
}

// RecordRows returns a heading and a row for each container, or for each record that has none.
func RecordRows(records []*Record) [][]string {
	rows := [][]string{{"SEQUENCE", "OPENED", "SECONDS", "IMSI", "APN", "ADDRESS", "ROAMING", "CLOSED BY", "GROUP", "UPLINK", "DOWNLINK", "CHARGED"}}
	for _, r := range records {
		head := tabular.Row(r.Sequence, r.Opened.Format(time.RFC3339), r.Seconds, cmp.Or(r.IMSI, "-"), r.APN, cmp.Or(r.Address, r.Prefix.Addr()), r.Roaming, causeNames[r.Cause])
		charged := func(online bool) string {
			if r.Emergency {
				return "emergency"
			}
			return map[bool]string{true: "online", false: "offline"}[online]
		}
		for _, c := range r.Containers {
			rows = append(rows, slices.Concat(head, tabular.Row(c.RatingGroup, c.Uplink, c.Downlink, charged(c.Online))))
		}
		if len(r.Containers) == 0 {
			rows = append(rows, append(head, "-", "0", "0", charged(r.Online)))
		}
	}
	return rows
}

// TotalRows returns a heading and a row for each total.
func TotalRows(totals []Total) [][]string {
	rows := [][]string{{"PARTNER", "ROAMING", "RECORDS", "UPLINK", "DOWNLINK", "TOTAL", "CHARGED ONLINE", "EMERGENCY"}}
	for _, t := range totals {
		rows = append(rows, tabular.Row(cmp.Or(t.Partner.String(), "unknown"), t.Roaming, t.Records, t.Uplink, t.Downlink, t.Uplink+t.Downlink, t.Online, t.Emergency))
	}
	return rows
}
