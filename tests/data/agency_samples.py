"""Made-up records in the agencies' layouts.

Every weather sample holds June 2001, with 76.2 mm of rain and highs of 30 degrees Celsius.
"""

# ruff: noqa: E501

DAYS = range(1, 31)
STATION = "USC00110001"
NASS_HEADER = (
    '"Program","Year","Period","Week Ending","Geo Level","State","State ANSI","Ag District",'
    '"Ag District Code","County","County ANSI","Zip Code","Region","watershed_code","Watershed",'
    '"Commodity","Data Item","Domain","Domain Category","Value","CV (%)"\n'
)
YIELD, ACRES = "CORN, GRAIN - YIELD, MEASURED IN BU / ACRE", "CORN, GRAIN - ACRES HARVESTED"


def nass_row(county, year, value, item=YIELD, period="YEAR", program="SURVEY", state="01"):
    name = "SOME COUNTY" if county else "OTHER (COMBINED) COUNTIES"
    cells = [program, year, period, "", "COUNTY", "ALABAMA", state, "NORTH", "10", name, county]
    cells += ["", "", "00000000", "", "CORN", item, "TOTAL", "NOT SPECIFIED", value, ""]
    return ",".join(f'"{cell}"' for cell in cells) + "\n"


NASS = NASS_HEADER + "".join(
    [
        *(nass_row("001", 2001, "140.5"), nass_row("001", 2001, "1,234", ACRES)),
        *(nass_row("001", 2002, " (D)"), nass_row("001", 2003, " (NA)")),
        *(nass_row("", 2001, "90"), nass_row("", 2001, "95"), nass_row("998", 2002, "80")),
        nass_row("001", 2001, "133", period="YEAR - AUG FORECAST"),
        nass_row("001", 2001, "1,300", ACRES, program="CENSUS"),
    ]
)
FAOSTAT = """\
Domain Code,Domain,Area Code (M49),Area,Element Code,Element,Item Code (CPC),Item,Year Code,Year,Unit,Value,Flag
QCL,Crops,384,Côte d'Ivoire,5312,Area harvested,0113,Rice,2001,2001,ha,340000,A
QCL,Crops,384,Côte d'Ivoire,5412,Yield,0113,Rice,2001,2001,kg/ha,1861.5,A
QCL,Crops,384,Côte d'Ivoire,5412,Yield,0113,Rice,2002,2002,kg/ha,0,M
"""


def each_day(header, row):
    return header + "\n" + "".join(row.format(d=day, doy=151 + day) + "\n" for day in DAYS)


def climdiv(key, element, value, missing):
    return f"{key}{element}2001" + f"{value:7.2f}" * 6 + f"{missing:7.2f}" * 6 + "   \n"


def dly(element, value, station=STATION, flags="  0"):
    return f"{station}200106{element}" + f"{value:5d}{flags}" * 30 + "-9999   \n"


def uneven(text, old, values):
    """Replace a repeated value by several, so that a file's decimals show its unit."""
    for day in DAYS:
        text = text.replace(old, values[day % len(values)], 1)
    return text


def power(title, *parameters, missing=-999):
    return (
        f"-BEGIN HEADER-\nNASA/POWER {title}\nLocation: Latitude  40.5   Longitude -89.25 \n"
        f"Value for missing model data cannot be computed or out of range: {missing} \n"
        "Parameter(s): \n" + "".join(f"{line} \n" for line in parameters) + "-END HEADER-\n"
    )


def monthly_power(name, rain, year):
    title = power("Monthly", f"{name} Precipitation (mm/day)", "T2M_MAX Maximum (C)")
    header = "PARAMETER,YEAR,JAN,FEB,MAR,APR,MAY,JUN,JUL,AUG,SEP,OCT,NOV,DEC,ANN\n"
    return f"{title}{header}{name},2001{f',{rain}' * 12},{year}\nT2M_MAX,2001{',30' * 13}\n"


CANADA = '"Max Temp (°C)","Max Temp Flag","Total Precip (mm)","Total Precip Flag"'
CANADA_TITLE = (
    '"Station Name","SOME PLACE"\n"Province","MANITOBA"\n"Latitude","40.50"\n"Longitude","-89.25"\n'
    '"Climate Identifier","5010480"\n\n"Legend"\n"C","Precipitation occurred, amount uncertain"\n\n'
)
PRISM_TITLE = "PRISM Time Series Data\nLocation:  Lat: 40.5000   Lon: -89.2500   Elev: 9m\n"
POINT = "40.5N_89.25W"

# Each layout's text, and the region that it gives.
WEATHER = {
    "climdiv divisions": (
        climdiv("1104", "01", 3, -9.99) + climdiv("1104", "27", 86, -99.9),
        "1104",
    ),
    "climdiv counties": (
        climdiv("11019", "01", 3, -9.99) + climdiv("11019", "27", 86, -99.99),
        "17019",
    ),
    "climdiv states": (climdiv("0480", "01", 3, -9.99) + climdiv("0480", "27", 86, -99.9), "56"),
    "ghcn dly": (
        uneven(dly("PRCP", 99), "   99", ["   26"] * 2 + ["   25"] * 3)
        + dly("TMAX", 300)
        + dly("SNOW", 0),
        STATION,
    ),
    "ghcn by station": (
        uneven(
            each_day(
                "",
                STATION
                + ",200106{d:02d},PRCP,@,,,7,0700\n"
                + STATION
                + ",200106{d:02d},TMAX,300,,,7,",
            ),
            "@",
            ["26"] * 2 + ["25"] * 3,
        ).lstrip(),
        STATION,
    ),
    "ghcn archive": (
        uneven(
            each_day(
                "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,PRCP,PRCP_ATTRIBUTES,TMAX",
                STATION + ',2001-06-{d:02d},40.5,-89.25,9,"A, IL US",   @,",,0",  300',
            ),
            "@",
            ["26"] * 2 + ["25"] * 3,
        ),
        STATION,
    ),
    "online standard": (
        each_day("STATION,NAME,DATE,PRCP,TMAX", STATION + ",A,2001-06-{d:02d},0.10,86"),
        STATION,
    ),
    "online metric": (
        uneven(
            each_day("STATION,NAME,DATE,PRCP,TMAX", STATION + ",A,2001-06-{d:02d},@,30.0"),
            "@",
            ["2.6"] * 2 + ["2.5"] * 3,
        ),
        STATION,
    ),
    "online, older": (
        uneven(
            each_day(
                "STATION,STATION_NAME,ELEVATION,LATITUDE,LONGITUDE,DATE,PRCP,TMAX",
                f"GHCND:{STATION},A,unknown,unknown,unknown," + "200106{d:02d},@,300",
            ),
            "@",
            ["26"] * 2 + ["25"] * 3,
        ),
        STATION,
    ),
    "online monthly": (f"STATION,NAME,DATE,PRCP,TMAX\n{STATION},A,2001-06,3.00,86.0\n", STATION),
    "online monthly, older": (
        f"STATION,STATION_NAME,DATE,TPCP,MMXT\nGHCND:{STATION},A,20010601,762,300\nGHCND:{STATION},A,20010701,-9999,310\n",
        STATION,
    ),
    "prism daily": (
        PRISM_TITLE + each_day("Date,ppt (inches),tmax (degrees F)", "2001-06-{d:02d},0.10,86.0"),
        POINT,
    ),
    "prism monthly": (PRISM_TITLE + "Date,ppt (mm),tmax (degrees C)\n2001-06,76.2,30.0\n", POINT),
    "prism bulk": (
        "Name,Longitude,Latitude,Elevation (m),Date,ppt (mm),tmax (degrees "
        "C)\n17019,-89.25,40.5,9,2001-06,76.2,30\n,,,,,,\n",
        "17019",
    ),
    "power daily": (
        power("Daily", "PRECTOTCORR Precipitation Corrected (mm/day)")
        + each_day("YEAR,DOY,PRECTOTCORR,T2M_MAX", "2001,{doy},2.54,30")
        + "2001,182,-999,-999\n",
        POINT,
    ),
    "power daily, older": (
        power("SRB", "PRECTOT MERRA2 1/2x1/2 Precipitation (mm day-1)", missing=-99)
        + each_day("LAT,LON,YEAR,MO,DY,PRECTOT,T2M_MAX", "40.5,-89.25,2001,06,{d:02d},2.54,30")
        + "40.5,-89.25,2001,07,01,-99,-99\n",
        POINT,
    ),
    "power monthly": (monthly_power("PRECTOTCORR", 2.54, 2.54), POINT),
    "power monthly, older": (monthly_power("PRECTOT", 76.2, 914.4), POINT),
    "canada daily": (
        each_day(
            f'"Longitude (x)","Latitude (y)","Climate ID","Date/Time","Year","Month","Day",{CANADA}',
            "-89.25,40.5,5010480,6/{d}/01,2001,06,{d},30.0,,2.54,",
        ),
        "5010480",
    ),
    "canada daily, older": (
        CANADA_TITLE
        + each_day(
            f'"Date/Time","Year","Month","Day",{CANADA}', "2001-06-{d:02d},2001,06,{d},30.0,E,2.54,"
        ),
        "5010480",
    ),
    "canada monthly": (
        CANADA_TITLE
        + f'"Date/Time","Year","Month",{CANADA.replace("Max", "Mean Max")},"Extr Max Temp (°C)"\n2001-06,2001,06,30.0,,76.2,,38.5\n',
        "5010480",
    ),
    "canada api": (
        each_day(
            "x,y,CLIMATE_IDENTIFIER,ID,LOCAL_DATE,LOCAL_YEAR,LOCAL_MONTH,LOCAL_DAY,MAX_TEMPERATURE,TOTAL_PRECIPITATION",
            "-89.25,40.5,5010480,a.{d},2001-06-{d:02d} 00:00:00,2001,6,{d},30,2.54",
        ),
        "5010480",
    ),
}
