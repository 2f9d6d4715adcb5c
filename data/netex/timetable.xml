<?xml version="1.0" encoding="UTF-8"?>
<PublicationDelivery xmlns="http://www.netex.org.uk/netex" version="1.1">
  <dataObjects>
    <CompositeFrame id="valley-2026">
      <ValidBetween><FromDate>2026-01-01T00:00:00</FromDate><ToDate>2035-12-31T00:00:00</ToDate></ValidBetween>
      <FrameDefaults><DefaultLocale><TimeZone>Europe/Oslo</TimeZone></DefaultLocale></FrameDefaults>
      <frames>
        <ServiceFrame id="network">
          <lines>
            <Line id="valley"><Name>Valley line</Name><TransportMode>rail</TransportMode><PublicCode>R1</PublicCode></Line>
          </lines>
          <scheduledStopPoints>
            <ScheduledStopPoint id="alder-1"><Name>Alder</Name></ScheduledStopPoint>
            <ScheduledStopPoint id="alder-2"><Name>Alder</Name></ScheduledStopPoint>
            <ScheduledStopPoint id="birch"><Name>Birch</Name></ScheduledStopPoint>
            <ScheduledStopPoint id="cedar-1"><Name>Cedar</Name></ScheduledStopPoint>
            <ScheduledStopPoint id="cedar-2"><Name>Cedar</Name></ScheduledStopPoint>
          </scheduledStopPoints>
          <stopAssignments>
            <PassengerStopAssignment id="at-alder-1"><ScheduledStopPointRef ref="alder-1"/><QuayRef ref="ALD:1"/></PassengerStopAssignment>
            <PassengerStopAssignment id="at-alder-2"><ScheduledStopPointRef ref="alder-2"/><QuayRef ref="ALD:2"/></PassengerStopAssignment>
            <PassengerStopAssignment id="at-birch"><ScheduledStopPointRef ref="birch"/><QuayRef ref="BIR:x"/></PassengerStopAssignment>
            <PassengerStopAssignment id="at-cedar-1"><ScheduledStopPointRef ref="cedar-1"/><QuayRef ref="CED:1"/></PassengerStopAssignment>
            <PassengerStopAssignment id="at-cedar-2"><ScheduledStopPointRef ref="cedar-2"/><QuayRef ref="CED:2"/></PassengerStopAssignment>
          </stopAssignments>
          <journeyPatterns>
            <JourneyPattern id="up">
              <pointsInSequence>
                <StopPointInJourneyPattern id="up-1" order="1"><ScheduledStopPointRef ref="alder-1"/></StopPointInJourneyPattern>
                <StopPointInJourneyPattern id="up-2" order="2"><ScheduledStopPointRef ref="birch"/></StopPointInJourneyPattern>
                <StopPointInJourneyPattern id="up-3" order="3"><ScheduledStopPointRef ref="cedar-1"/></StopPointInJourneyPattern>
              </pointsInSequence>
            </JourneyPattern>
            <JourneyPattern id="down">
              <pointsInSequence>
                <StopPointInJourneyPattern id="down-1" order="1"><ScheduledStopPointRef ref="cedar-1"/></StopPointInJourneyPattern>
                <StopPointInJourneyPattern id="down-2" order="2"><ScheduledStopPointRef ref="birch"/></StopPointInJourneyPattern>
                <StopPointInJourneyPattern id="down-3" order="3"><ScheduledStopPointRef ref="alder-2"/></StopPointInJourneyPattern>
              </pointsInSequence>
            </JourneyPattern>
          </journeyPatterns>
        </ServiceFrame>
        <ServiceCalendarFrame id="calendar">
          <dayTypes>
            <DayType id="weekdays"><properties><PropertyOfDay><DaysOfWeek>Weekdays</DaysOfWeek></PropertyOfDay></properties></DayType>
          </dayTypes>
          <operatingDays>
            <OperatingDay id="5-january"><CalendarDate>2026-01-05</CalendarDate></OperatingDay>
            <OperatingDay id="7-january"><CalendarDate>2026-01-07</CalendarDate></OperatingDay>
          </operatingDays>
          <operatingPeriods>
            <OperatingPeriod id="decade"><FromDate>2026-01-01T00:00:00</FromDate><ToDate>2035-12-31T00:00:00</ToDate></OperatingPeriod>
          </operatingPeriods>
          <dayTypeAssignments>
            <DayTypeAssignment id="usual" order="1"><OperatingPeriodRef ref="decade"/><DayTypeRef ref="weekdays"/></DayTypeAssignment>
            <DayTypeAssignment id="holiday" order="2"><Date>2026-01-06</Date><DayTypeRef ref="weekdays"/><isAvailable>false</isAvailable></DayTypeAssignment>
          </dayTypeAssignments>
        </ServiceCalendarFrame>
        <TimetableFrame id="journeys">
          <vehicleJourneys>
            <ServiceJourney id="morning">
              <PrivateCode>101</PrivateCode>
              <dayTypes><DayTypeRef ref="weekdays"/></dayTypes>
              <JourneyPatternRef ref="up"/>
              <LineRef ref="valley"/>
              <passingTimes>
                <TimetabledPassingTime><StopPointInJourneyPatternRef ref="up-1"/><DepartureTime>08:00:00</DepartureTime></TimetabledPassingTime>
                <TimetabledPassingTime><StopPointInJourneyPatternRef ref="up-2"/><ArrivalTime>08:04:00</ArrivalTime><DepartureTime>08:05:00</DepartureTime></TimetabledPassingTime>
                <TimetabledPassingTime><StopPointInJourneyPatternRef ref="up-3"/><ArrivalTime>08:10:00</ArrivalTime></TimetabledPassingTime>
              </passingTimes>
            </ServiceJourney>
            <ServiceJourney id="return">
              <PrivateCode>102</PrivateCode>
              <dayTypes><DayTypeRef ref="weekdays"/></dayTypes>
              <JourneyPatternRef ref="down"/>
              <LineRef ref="valley"/>
              <passingTimes>
                <TimetabledPassingTime><StopPointInJourneyPatternRef ref="down-1"/><DepartureTime>08:20:00</DepartureTime></TimetabledPassingTime>
                <TimetabledPassingTime><StopPointInJourneyPatternRef ref="down-2"/><ArrivalTime>08:24:00</ArrivalTime><DepartureTime>08:25:00</DepartureTime></TimetabledPassingTime>
                <TimetabledPassingTime><StopPointInJourneyPatternRef ref="down-3"/><ArrivalTime>08:30:00</ArrivalTime></TimetabledPassingTime>
              </passingTimes>
            </ServiceJourney>
            <ServiceJourney id="follower">
              <PrivateCode>103</PrivateCode>
              <dayTypes><DayTypeRef ref="weekdays"/></dayTypes>
              <JourneyPatternRef ref="up"/>
              <LineRef ref="valley"/>
              <passingTimes>
                <TimetabledPassingTime><StopPointInJourneyPatternRef ref="up-1"/><DepartureTime>08:05:00</DepartureTime></TimetabledPassingTime>
                <TimetabledPassingTime><StopPointInJourneyPatternRef ref="up-2"/><ArrivalTime>08:09:00</ArrivalTime><DepartureTime>08:10:00</DepartureTime></TimetabledPassingTime>
                <TimetabledPassingTime><StopPointInJourneyPatternRef ref="up-3"/><ArrivalTime>08:15:00</ArrivalTime></TimetabledPassingTime>
              </passingTimes>
            </ServiceJourney>
            <ServiceJourney id="owl">
              <PrivateCode>199</PrivateCode>
              <JourneyPatternRef ref="up"/>
              <LineRef ref="valley"/>
              <passingTimes>
                <TimetabledPassingTime><StopPointInJourneyPatternRef ref="up-1"/><DepartureTime>23:55:00</DepartureTime></TimetabledPassingTime>
                <TimetabledPassingTime><StopPointInJourneyPatternRef ref="up-2"/><DepartureTime>23:59:00</DepartureTime></TimetabledPassingTime>
                <TimetabledPassingTime><StopPointInJourneyPatternRef ref="up-3"/><ArrivalTime>00:05:00</ArrivalTime><ArrivalDayOffset>1</ArrivalDayOffset></TimetabledPassingTime>
              </passingTimes>
            </ServiceJourney>
            <DatedServiceJourney id="owl-5"><ServiceAlteration>extraJourney</ServiceAlteration><ServiceJourneyRef ref="owl"/><OperatingDayRef ref="5-january"/></DatedServiceJourney>
            <DatedServiceJourney id="follower-7"><ServiceAlteration>cancellation</ServiceAlteration><ServiceJourneyRef ref="follower"/><OperatingDayRef ref="7-january"/></DatedServiceJourney>
          </vehicleJourneys>
        </TimetableFrame>
        <VehicleScheduleFrame id="vehicles">
          <blocks>
            <Block id="unit-1"><journeys><ServiceJourneyRef ref="morning"/><ServiceJourneyRef ref="return"/></journeys></Block>
          </blocks>
        </VehicleScheduleFrame>
      </frames>
    </CompositeFrame>
  </dataObjects>
</PublicationDelivery>
