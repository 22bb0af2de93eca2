package gtp

import "github.com/tollgate-pgw/tollgate/internal/protocol/mobile"

// Reporting is a Change Reporting Action: which changes of location the serving node is to report (TS 29.274, 8.61).
type Reporting uint8

// The actions. GTPv1 has the first three, under the same numbers (TS 29.060, 7.7.80).
const (
	StopReporting    Reporting = 0
	ReportCell       Reporting = 1 // CGI or SAI
	ReportRAI        Reporting = 2
	ReportTAI        Reporting = 3
	ReportECGI       Reporting = 4
	ReportCellAndRAI Reporting = 5
	ReportTAIAndECGI Reporting = 6
)

// ReportingFor returns the least reporting that shows some changes on an access. A new network, RAT or serving node
// is reported without being asked for.
func ReportingFor(wanted mobile.Changes, access *mobile.Access) Reporting {
	switch {
	case access.Interface.IsWiFi():
		return StopReporting
	case access.Interface == mobile.Gn || access.RAT.Is2GOr3G():
		return reportingBeforeLTE(wanted, access.Interface)
	}

	area, cell := wanted&mobile.TrackingAreaChanged != 0, wanted&mobile.ECGIChanged != 0
	switch {
	case area && cell:
		return ReportTAIAndECGI
	case area:
		return ReportTAI
	case cell:
		return ReportECGI
	}
	return StopReporting
}

func reportingBeforeLTE(wanted mobile.Changes, i mobile.Interface) Reporting {
	area, cell := wanted&mobile.RoutingAreaChanged != 0, wanted&mobile.CellChanged != 0
	switch {
	case area && cell && i != mobile.Gn:
		return ReportCellAndRAI
	case cell:
		return ReportCell
	case area || wanted&mobile.LocationAreaChanged != 0: // an RAI begins with its location area
		return ReportRAI
	}
	return StopReporting
}

// Reporting appends a Change Reporting Action.
func (b *Builder) Reporting(action Reporting) *Builder {
	return b.Octets(ReportingAction, byte(action))
}
