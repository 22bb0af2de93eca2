package cdr

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/pgwcdr"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
)

var causeNames = map[pgwcdr.Cause]string{
	pgwcdr.NormalRelease:      "release",
	pgwcdr.AbnormalRelease:    "abnormal release",
	pgwcdr.VolumeLimit:        "volume limit",
	pgwcdr.TimeLimit:          "time limit",
	pgwcdr.ServingNodeChanged: "S-GW change",
	pgwcdr.MaxChanges:         "many changes",
	pgwcdr.Intervention:       "unconfirmed usage",
	pgwcdr.RATChanged:         "RAT change",
	pgwcdr.TimeZoneChanged:    "time zone change",
	pgwcdr.PLMNChanged:        "PLMN change",
}

// WriteJSON writes a line for each record.
func WriteJSON(w io.Writer, records []*Record) error { return pgwcdr.WriteJSON(w, records) }

// RecordRows returns a heading and a row for each container, or for each record that has none.
func RecordRows(records []*Record) [][]string {
	rows := [][]string{{
		"SEQUENCE", "OPENED", "SECONDS", "IMSI", "APN", "ADDRESS", "ROAMING", "CLOSED BY",
		"GROUP", "UPLINK", "DOWNLINK", "CHARGED",
	}}
	for _, r := range records {
		opened := r.Opened.Format(time.RFC3339)
		imsi := cmp.Or(r.IMSI, "-")
		address := cmp.Or(r.Address, r.Prefix.Addr())
		common := tabular.Row(r.Sequence, opened, r.Seconds, imsi, r.APN, address, r.Roaming, causeNames[r.Cause])

		for _, c := range r.Containers {
			charged := howCharged(r, c.Online, c.InDoubt)
			if c.Seconds != 0 {
				charged += fmt.Sprintf(" (%d s)", c.Seconds)
			}
			usage := tabular.Row(c.RatingGroup, c.Uplink, c.Downlink, charged)
			rows = append(rows, slices.Concat(common, usage))
		}
		if len(r.Containers) == 0 {
			rows = append(rows, append(common, "-", "0", "0", howCharged(r, r.Online, r.InDoubt)))
		}
	}
	return rows
}

func howCharged(r *Record, online, inDoubt bool) string {
	switch {
	case r.Emergency:
		return "emergency"
	case online:
		return "online"
	case inDoubt:
		return "in doubt"
	default:
		return "offline"
	}
}

// TotalRows returns a heading and a row for each total.
func TotalRows(totals []Total) [][]string {
	rows := [][]string{{
		"PARTNER", "ROAMING", "RECORDS", "UPLINK", "DOWNLINK", "TOTAL", "CHARGED ONLINE", "EMERGENCY", "IN DOUBT",
	}}
	for _, t := range totals {
		partner := cmp.Or(t.partner.String(), "unknown")
		octets := t.uplink + t.downlink
		all := tabular.Row(partner, t.roaming, t.records, t.uplink, t.downlink, octets)
		rows = append(rows, slices.Concat(all, tabular.Row(t.online, t.emergency, t.inDoubt)))
	}
	return rows
}
